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


def beside_gee(
    source: RealData, crossed: list[str], data: pd.DataFrame, **options: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gaps and ratios for the average effect, m1's slopes and the interactions."""
    products = [f"{source.modifier}:{covariate}" for covariate in crossed]
    model = replace(source, formula=" + ".join([source.formula, *products])).model(data)
    results = model.fit(degree=1, n_knots=0, **options)
    slopes = results.slopes(per="unit").drop("mixture")
    ours = pd.concat([results.effect(), slopes])
    estimates = np.append(ours["estimate"], results.params[products])
    errors = np.append(ours["se"], results.bse[products])

    # With the partners centred, the modifier's own coefficient is its average effect.
    columns = pd.DataFrame(model.exog, columns=model.exog_names).drop(columns=products)
    modifier = columns.pop(source.modifier)
    partners = columns[[*slopes.index, *crossed]]
    interactions = sm.add_constant(partners - partners.mean()).mul(modifier, axis=0)
    design = np.hstack([interactions, sm.add_constant(columns)])
    structure = sm.cov_struct.Exchangeable() if results.nobs > results.n_groups else None
    gee = sm.GEE(model.endog, design, model.groups, cov_struct=structure).fit()
    theirs, their_errors = gee.params[: len(errors)], gee.bse[: len(errors)]
    return np.abs(estimates - theirs) / their_errors, errors / their_errors


def compared(source: RealData, covariate: str, data: pd.DataFrame) -> dict[str, Any]:
    return {
        "guarded": beside_gee(source, [covariate], data),
        "joint": beside_gee(source, [covariate], data, guard=False, method="gee"),
        "plain": beside_gee(source, [], data),
    }


def replicate(n_subjects: int, rng: np.random.Generator) -> dict[str, Any]:
    """The weak design with straight lines, and an age that goes with the first exposure."""
    data = Weak(0, n_subjects=n_subjects).simulate(rng)
    subject = pd.factorize(data["id"])[0]
    usual = data.groupby("id")["x1"].transform("mean")
    data["age"] = 55 + 4 * usual + rng.normal(0, 7, n_subjects)[subject]
    # This takes the square out of the design's main effect.
    data["y"] += data.eval("-0.15 * (0.6 * x1 + 0.64 * x2 + 0.48 * x3)**2")
    data["y"] += data.eval("0.05 * age + G * (0.2 * (age - 55) + 0.1 * x1)")
    return compared(SIMULATED, "age", data)


def row(name: str, table: pd.DataFrame) -> dict[str, Any]:
    def figures(column: str) -> list[str]:
        gaps, ratios = np.array(table[column].tolist()).swapaxes(0, 1)
        return [f"{each.mean():.2f} ({each.max():.2f})" for each in (gaps, ratios)]

    guarded, joint, plain = map(figures, ("guarded", "joint", "plain"))
    return {
        "data": name,
        "gap": guarded[0],
        "ratio": guarded[1],
        "gap with `guard=False`": joint[0],
        "gap without the term": plain[0],
        "ratio without it": plain[1],
    }


def main() -> None:
    study, rows = Study("terms", __doc__, data=FOLDER_HELP), []
    for count in (500, 2500):
        table = study.run(str(count), partial(replicate, count), N_DATA_SETS)
        rows.append(row(f"simulated, {count:,} subjects", table))
    warnings.simplefilter("ignore")
    for name, (source, covariate) in CROSSED.items():
        found = compared(source, covariate, source.read(study.arguments.data))
        rows.append(row(f"{name}, `{source.modifier}:{covariate}`", pd.DataFrame([found])))
    publish(PAGE, "crossed", rows)


if __name__ == "__main__":
    main()
