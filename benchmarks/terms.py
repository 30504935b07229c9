"""A covariate interaction, G:age, beside statsmodels' linear GEE: simulated and real data."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

from benchmarks.harness import Study
from benchmarks.real_data import FOLDER_HELP, MAVOGLURANT, REAL, RealData
from benchmarks.tables import publish
from benchmarks.weak_designs import Weak

PAGE = "studies/terms.md"
N_DATA_SETS = 100
SIMULATED = RealData("", "y ~ index(x1, x2, x3) * G + age", "G")
# Each with the covariate that its modifier is crossed with.
CROSSED = {
    "wages": (
        replace(REAL["wages"], formula="ln_wages ~ index(xp, unemploy_rate) * black + high_grade"),
        "high_grade",
    ),
    "wagepan": (
        replace(REAL["wagepan"], formula="lwage ~ index(exper, hours) * union + educ + black"),
        "educ",
    ),
    "pbcseq": (REAL["pbcseq"], "age"),
    "NHANES": (REAL["NHANES"], "age_cent"),
    "mavoglurant": (MAVOGLURANT, "female"),
}


def beside_gee(source: RealData, covariate: str, data: pd.DataFrame) -> dict[str, np.ndarray]:
    """Compare the average effect, the interaction and m1's slopes, for straight lines."""
    source = replace(source, formula=f"{source.formula} + {source.modifier}:{covariate}")
    model = source.model(data)
    results = model.fit(degree=1, n_knots=0)
    slopes = results.slopes(per="unit").drop("mixture")
    product = f"{source.modifier}:{covariate}"
    ours = pd.concat([results.effect(), slopes])
    estimates = np.append(ours["estimate"], results.params[product])
    errors = np.append(ours["se"], results.bse[product])

    # With the partners centred, the modifier's own coefficient is its average effect.
    columns = pd.DataFrame(model.exog, columns=model.exog_names).drop(columns=product)
    modifier = columns.pop(source.modifier)
    partners = columns[[*slopes.index, covariate]]
    crossed = sm.add_constant(partners - partners.mean()).mul(modifier, axis=0)
    design = np.hstack([crossed, sm.add_constant(columns)])
    structure = sm.cov_struct.Exchangeable() if results.nobs > results.n_groups else None
    gee = sm.GEE(model.endog, design, model.groups, cov_struct=structure).fit()
    theirs, their_errors = gee.params[: len(errors)], gee.bse[: len(errors)]
    return {"gaps": np.abs(estimates - theirs) / their_errors, "ratios": errors / their_errors}


def replicate(n_subjects: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The weak design with straight lines, and an age that goes with the first exposure."""
    data = Weak(0, n_subjects=n_subjects).simulate(rng)
    subject = pd.factorize(data["id"])[0]
    usual = data.groupby("id")["x1"].transform("mean")
    data["age"] = 55 + 4 * usual + rng.normal(0, 7, n_subjects)[subject]
    data["y"] += data.eval("-0.15 * (0.6 * x1 + 0.64 * x2 + 0.48 * x3)**2")
    data["y"] += data.eval("0.05 * age + G * (0.2 * (age - 55) + 0.1 * x1)")
    return beside_gee(SIMULATED, "age", data)


def row(name: str, gaps: np.ndarray, ratios: np.ndarray) -> dict[str, Any]:
    return {
        "data": name,
        "mean gap, in SEs": f"{gaps.mean():.2f}",
        "within a quarter, %": f"{100 * np.mean(gaps <= 0.25):.0f}",
        "largest gap": f"{gaps.max():.2f}",
        "mean ratio of SEs": f"{ratios.mean():.2f}",
        "largest ratio": f"{ratios.max():.2f}",
    }


def main() -> None:
    study, rows = Study("terms", __doc__, data=FOLDER_HELP), []
    for count in (500, 2500):
        table = study.run(str(count), partial(replicate, count), N_DATA_SETS)
        found = (np.array(table[name].tolist()) for name in ("gaps", "ratios"))
        rows.append(row(f"simulated, {count:,} subjects", *found))
    warnings.simplefilter("ignore")
    for name, (source, covariate) in CROSSED.items():
        found = beside_gee(source, covariate, source.read(study.arguments.data))
        rows.append(row(f"{name}, `{source.modifier}:{covariate}`", **found))
    publish(PAGE, "crossed", rows)


if __name__ == "__main__":
    main()
