"""Large samples: results with the subsample beside those from all subjects, and the tests' size."""

from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.biobank_designs import FORMULA, Biobank
from benchmarks.harness import Study, fit
from benchmarks.rejections import rejects
from benchmarks.tables import percent, publish
from fvicm_sm import FVICM, FVICMResults, datasets
from fvicm_sm._engine import sample

PAGE = "studies/large.md"
N_AGREEMENT = 3
N_SIZE = 200
N_DRAWS = 9999
USUAL = Biobank(100_000, slope=0.006)
AGREEMENT: dict[str, Biobank | None] = {
    "normal": USUAL,
    "m0 bends, and m1 weakly": replace(USUAL, main_bend=0.03, bend=0.012),
    "5% events": replace(USUAL, events=0.05, slope=0.02, main_bend=0.03),
    "skewed exposures, a wrong m0": replace(USUAL, is_skewed=True, has_faults=True),
    "1% events, 2% carriers": replace(USUAL, n_subjects=50_000, events=0.01, carriers=0.02),
    "the paper's, 40,000 subjects with 4 visits": None,
}
NULL = Biobank(40_000, slope=0, main_bend=0.05, effect=0)
SIZE = {
    "0.5% events": replace(NULL, events=0.005),
    "0.2% carriers": replace(NULL, carriers=0.002),
    "skewed exposures": replace(NULL, is_skewed=True),
    "2% events, 2% carriers, skewed": replace(NULL, events=0.02, carriers=0.02, is_skewed=True),
}
# The tests do not depend on the fit, so the quickest will do.
QUICKEST: dict[str, Any] = {"degree": (0, 0), "guard": False, "method": "gee"}


def fitted(design: Biobank | None, data: pd.DataFrame) -> FVICMResults:
    if design is None:
        return fit(data)
    return FVICM.from_formula(FORMULA, data, family=design.family).fit()


def agreement(design: Biobank | None, rng: np.random.Generator) -> dict[str, Any]:
    data = design.simulate(rng) if design else datasets.paper_design(40_000, 4, seed=rng)
    results = fitted(design, data)
    ours = results.summary_frame()
    with patch.object(sample, "MANY_SUBJECTS", np.inf):
        whole = fitted(design, data)
        theirs = whole.summary_frame()
    pvalue = theirs["pvalue"].clip(1 / N_DRAWS)
    # Two independent sets of draws differ by up to three standard errors of their difference.
    chance = 3 * np.sqrt(2 * pvalue * (1 - pvalue) / N_DRAWS) * (theirs["kind"] == "test")
    beyond = ((ours["pvalue"] - theirs["pvalue"]).abs() - chance).clip(0) / pvalue
    is_test = theirs["kind"] == "test"
    return {
        "is_same": (results.degree, results.n_knots) == (whole.degree, whole.n_knots),
        "estimates": ((ours["estimate"] - theirs["estimate"]).abs() / theirs["se"]).max(),
        "errors": (ours["se"] / theirs["se"] - 1).abs().max(),
        "tests": beyond[is_test].max(),
        "others": beyond[~is_test].max(),
    }


def agreement_row(study: Study, name: str, design: Biobank | None) -> dict[str, Any]:
    table = study.run(f"agreement: {name}", partial(agreement, design), N_AGREEMENT)
    return {
        "design": name,
        "same shapes": f"{table['is_same'].sum()} of {len(table)}",
        "estimates, SEs": f"{table['estimates'].max():.4f}",
        "SEs, %": f"{100 * table['errors'].max():.2f}",
        "tests' p-values, %": f"{100 * table['tests'].max():.0f}",
        "other p-values, %": f"{100 * table['others'].max():.0f}",
    }


def size(design: Biobank, rng: np.random.Generator) -> dict[str, Any]:
    data = design.simulate(rng)
    model = FVICM.from_formula("y ~ index(x1, x2, x3) * G + age + sex", data, family=design.family)
    results = model.fit(**QUICKEST)
    names = ("effect", "interaction", "linearity")
    return {name: rejects(getattr(results, f"test_{name}")) for name in names}


def size_row(study: Study, name: str, design: Biobank) -> dict[str, Any]:
    table = study.run(f"size: {name}", partial(size, design), N_SIZE)
    tests = table.columns.drop(["cell", "number", "error", "converged"], errors="ignore")
    return {"design": name} | {f"`test_{test}`": percent(table[test]) for test in tests}


def main() -> None:
    study = Study("subsample", __doc__, only=["agreement", "size"])
    if "agreement" in study.arguments.only:
        publish(PAGE, "agreement", [agreement_row(study, *each) for each in AGREEMENT.items()])
    if "size" in study.arguments.only:
        publish(PAGE, "size", [size_row(study, *each) for each in SIZE.items()])


if __name__ == "__main__":
    main()
