"""Halve and double each statistical constant that has no derivation, where it should matter most.

A data set counts as changed if a curve's shape does, a p-value crosses 0.05, or an end of an
interval moves by more than a tenth of its width.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.guard_designs import Case, jagged
from benchmarks.harness import Study
from benchmarks.mixture_designs import Mixture
from benchmarks.tables import percent, publish
from benchmarks.weak_designs import Weak
from fvicm_sm import FVICM, FVICMResults

COUNT = 40
Simulator = Callable[[np.random.Generator], FVICM]


def model(data: pd.DataFrame, formula: str, family: str = "gaussian") -> FVICM:
    return FVICM.from_formula(formula, data, groups="id", family=family)


def weak(design: Weak, rng: np.random.Generator) -> FVICM:
    return model(design.simulate(rng), design.formula, design.family)


def mixture(design: Mixture, rng: np.random.Generator) -> FVICM:
    return model(design.simulate(rng)[0], design.formula)


def paper(case: Case, rng: np.random.Generator) -> FVICM:
    return model(*case.simulate(rng)[:2], case.family)


def two_indices(rng: np.random.Generator) -> FVICM:
    data = Weak(0, correlation=0).simulate(rng)
    data["y"] += data.eval("G * (0.2 * (x1**3 - 3 * x1) + 0.15 * (x2**3 - 3 * x2))")
    return model(data, "y ~ index(x1, x2, x3) * G")


def rare_events(rng: np.random.Generator) -> FVICM:
    data = Weak(0, is_skewed=True, n_subjects=400).simulate(rng)
    data["y"] = 1 * (rng.logistic(size=len(data)) < data.eval("0.4 * x1 + G * 0.2 * x2**2 - 3"))
    return model(data, "y ~ index(x1, x2, x3) * G", "binomial")


def effects(results: FVICMResults) -> pd.DataFrame:
    return pd.concat([results.effect(), results.mixture_effect()])


def loadings(results: FVICMResults) -> pd.DataFrame:
    return pd.concat([results.loadings, results.mixture_effect()])


def tests(results: FVICMResults) -> pd.DataFrame:
    found = [results.test_interaction(n_draws=999), results.test_linearity(n_draws=999)]
    return pd.DataFrame({"pvalue": [each.pvalue for each in found], "lower": 0.0, "upper": 1.0})


@dataclass(frozen=True)
class Panel:
    """Some `constants`, as "module.NAME", with the data and the results that they bear on."""

    simulate: Simulator
    report: Callable[[FVICMResults], pd.DataFrame]
    constants: str


PANELS = {
    "weak, skewed": Panel(
        partial(weak, Weak(0.15, is_skewed=True, n_subjects=200)),
        loadings,
        "search.SAME_INDEX search.ROUGH starts._N_STARTS starts._MAX_OPTIMA "
        "starts.WITHIN_REACH newton.LOOSE gee._RIDGE profile._N_STARTS "
        "linearised.MOST_LEVERAGE score_test._DEFICIT_SHARE score_test._STRAIGHT_SHARE",
    ),
    "two indices in m1": Panel(
        two_indices, loadings, "profile._VUONG profile._FAR_BEHIND choice._CLEAR_SIGNAL"
    ),
    "a clear bend": Panel(partial(weak, Weak(0.6)), loadings, "choice._LARGEST_ANGLE"),
    "12 exposures": Panel(
        partial(weak, Weak(0.2, n_exposures=12, correlation=0.5, n_subjects=300)),
        effects,
        "starts._MAX_DIMENSION guard._SMALL_POLYNOMIAL",
    ),
    "rare events": Panel(
        rare_events,
        effects,
        "gee._FAR_WORSE gee._LARGEST_MOVE guard._EVENTS_PER_COLUMN skewness._LARGEST_SKEWNESS",
    ),
    "40 subjects": Panel(
        partial(paper, Case(n_subjects=40, misfit=jagged, confounding=4, centre=1, n_exposures=4)),
        effects,
        "guard._SUBJECTS_PER_COLUMN guard._SUBJECTS_PER_KNOT guard._FEW_KNOTS "
        "modifiers._SUBJECTS_PER_PREDICTOR bic._SUBJECTS_PER_MOMENT",
    ),
    "dose, few carriers": Panel(
        partial(paper, Case("dose", 163, maf=0.2)),
        effects,
        "method._SUBJECTS_PER_MOMENT method._CARRIERS_PER_MOMENT forms._LEAST_VARIANCE",
    ),
    "a skewed hinge": Panel(
        partial(mixture, Mixture("lognormal", 6, "hinge", 0.15, "together")),
        tests,
        "splines.OUTLYING alternatives._TAIL alternatives.TOGETHER alternatives._DIRECTIONS_EACH",
    ),
}


@contextmanager
def scaled(constant: str, factor: float) -> Iterator[None]:
    """Scale a constant wherever it was imported. For one near 1, scale its distance from 1."""
    import_module("fvicm_sm.model")
    home, name = constant.split(".")
    ours = [module for key, module in sys.modules.items() if key.startswith("fvicm_sm.")]
    value = next(vars(m)[name] for m in ours if m.__name__.endswith(home) and name in vars(m))
    new = 1 - factor * (1 - value) if 0.5 < value < 1 else type(value)(factor * value)
    with ExitStack() as patches:
        for module in ours:
            is_home = module.__name__.endswith(f".{home}")
            if name in vars(module) and (is_home or not name.startswith("_")):
                patches.enter_context(patch.object(module, name, new))
        yield


def replicate(panel: Panel, rng: np.random.Generator) -> dict[str, Any]:
    unfitted = panel.simulate(rng)

    def outcome() -> tuple[Any, pd.DataFrame]:
        results = unfitted.fit()
        return (results.degree, results.n_knots), panel.report(results).reset_index(drop=True)

    (shapes, usual), row = outcome(), {}
    for constant in panel.constants.split():
        for factor in (0.5, 2):
            with scaled(constant, factor):
                its_shapes, table = outcome()
            moves = (table[["lower", "upper"]] - usual[["lower", "upper"]]).abs().max(axis=1)
            crosses = (table["pvalue"] < 0.05) != (usual["pvalue"] < 0.05)
            is_moved = moves > (usual["upper"] - usual["lower"]) / 10
            row[f"{constant} {factor}"] = its_shapes != shapes or bool((crosses | is_moved).any())
    return row


def main() -> None:
    study, rows = Study("constants", __doc__), []
    for design, panel in PANELS.items():
        table = study.run(design, partial(replicate, panel), COUNT)
        if table["error"].notna().any():
            raise RuntimeError(table["error"].dropna().iloc[0])
        for each in panel.constants.split():
            halved, doubled = (percent(table[f"{each} {factor}"]) for factor in (0.5, 2))
            rows.append(
                {"constant": f"`{each}`", "data": design, "halved": halved, "doubled": doubled}
            )
    publish("contributing.md", "constants", rows)


if __name__ == "__main__":
    main()
