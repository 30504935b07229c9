"""Times to an event: the tests' size and power, coverage, and the check of proportional hazards."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.harness import Study
from benchmarks.rejections import TESTS, failures, rejects
from benchmarks.survival_designs import EFFECT_LOADINGS, FORMULA, Cohort, linear_cox
from benchmarks.tables import percent, publish
from fvicm_sm import FVICM

PAGE = "studies/survival.md"
N_SIZE, N_COVERAGE, N_POWER, N_CHECK = 600, 400, 300, 200
PLAIN = Cohort()
DESIGNS = {
    "30% events": PLAIN,
    "5% events": Cohort(events=0.05),
    "90% events, 500 subjects": Cohort(500, events=0.9),
    "censoring follows G and x1": Cohort(events=0.5, dependent_censoring=True),
    "m0 is no single index": Cohort(wrong_main=True),
    "skewed exposures": Cohort(is_skewed=True),
}
# Each test's hypothesis is true, and whatever it leaves free is present.
NULLS: dict[str, dict[str, float]] = {
    "linearity": {"effect": 0.3, "slope": 0.15},
    "interaction": {"effect": 0.3},
    "effect": {},
}
# The tests do not depend on the fit, so the quickest will do.
QUICKEST: dict[str, Any] = {"degree": (0, 0), "guard": False, "method": "gee"}
POWER = {
    "a line": Cohort(effect=0.3, slope=0.18),
    "a line, 5% events": Cohort(events=0.05, effect=0.3, slope=0.45),
    "a U": Cohort(effect=0.3, bend=0.15),
}
CHECKS = {
    "proportional": Cohort(effect=0.3),
    "proportional, 5% events": Cohort(events=0.05, effect=0.3),
    "G's log hazard ratio falls from 0.6 to 0": Cohort(effect=0.6, waning=-0.6),
    "m0 fades to nothing": Cohort(effect=0.3, fading=-1),
}


def size(design: Cohort, rng: np.random.Generator) -> dict[str, Any]:
    row = {}
    for test, truth in NULLS.items():
        data = replace(design, **truth).simulate(rng)
        results = FVICM.from_formula(FORMULA, data).fit(**QUICKEST)
        row[test] = rejects(getattr(results, f"test_{test}"))
    return row


def size_row(study: Study, name: str, design: Cohort) -> dict[str, Any]:
    table = study.run(f"size: {name}", partial(size, design), N_SIZE)
    assert table["error"].isna().all()
    return {"design": name} | {f"`test_{test}`": percent(table[test]) for test in TESTS}


def coverage(design: Cohort, rng: np.random.Generator) -> dict[str, Any]:
    data = design.simulate(rng)
    results = FVICM.from_formula(FORMULA, data).fit()
    truth = design.slope * EFFECT_LOADINGS
    slopes = results.slopes(per="unit").loc[["x1", "x2", "x3"]]
    quartiles = data[["x1", "x2", "x3"]].quantile([0.25, 0.75]).to_numpy()
    rise = quartiles[1] - quartiles[0]
    mixture = results.mixture_effect().loc["difference"]
    _, covariance = linear_cox(data)
    return {
        "converged": results.converged,
        "slopes": ((slopes["lower"] <= truth) & (truth <= slopes["upper"])).mean(),
        "mixture": mixture["lower"] <= rise @ truth <= mixture["upper"],
        "width": (mixture["upper"] - mixture["lower"]) / (3.92 * np.sqrt(rise @ covariance @ rise)),
    }


def coverage_row(study: Study, name: str, design: Cohort) -> dict[str, Any]:
    design = replace(design, **NULLS["linearity"])
    table = study.run(f"coverage: {name}", partial(coverage, design), N_COVERAGE)
    return {
        "design": name,
        "slopes": f"{100 * table['slopes'].fillna(0).mean():.1f}",
        "mixture's hazard ratio": percent(table["mixture"]),
        "its width over Cox's": f"{table['width'].median():.2f}",
        **failures(table),
    }


def power(design: Cohort, rng: np.random.Generator) -> dict[str, Any]:
    data = design.simulate(rng)
    results = FVICM.from_formula(FORMULA, data).fit(**QUICKEST)
    estimates, covariance = linear_cox(data)
    return {
        "`test_interaction`": rejects(results.test_interaction),
        "`test_linearity`": rejects(results.test_linearity),
        "Cox's Wald test": estimates @ np.linalg.solve(covariance, estimates)
        > stats.chi2.isf(0.05, 3),
    }


def power_row(study: Study, name: str, design: Cohort) -> dict[str, Any]:
    table = study.run(f"power: {name}", partial(power, design), N_POWER)
    tests = table.columns.drop(["cell", "number", "error", "converged"], errors="ignore")
    return {"m1": name} | {test: percent(table[test]) for test in tests}


def flags(design: Cohort, rng: np.random.Generator) -> dict[str, Any]:
    table = FVICM.from_formula(FORMULA, design.simulate(rng)).fit().diagnose()
    own = table[table["check"] == "proportional hazards"].set_index("curve")["flagged"]
    return {"m0": own["m0"], "m1": own["m1"], "any": table["flagged"].any()}


def check_row(study: Study, name: str, design: Cohort) -> dict[str, Any]:
    table = study.run(f"check: {name}", partial(flags, design), N_CHECK)
    return {
        "design": name,
        "m0's hazards flagged": percent(table["m0"]),
        "G's hazards flagged": percent(table["m1"]),
        "any flag of any check": percent(table["any"]),
    }


PARTS = {
    "power": (power_row, POWER),
    "size": (size_row, DESIGNS),
    "coverage": (coverage_row, DESIGNS),
    "check": (check_row, CHECKS),
}


def main() -> None:
    study = Study("survival", __doc__, only=list(PARTS))
    for part in study.arguments.only:
        row, designs = PARTS[part]
        publish(PAGE, part, [row(study, *each) for each in designs.items()])


if __name__ == "__main__":
    main()
