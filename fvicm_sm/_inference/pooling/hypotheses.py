"""Pool the score tests, and what a summary concludes."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._fitted.scenarios import read_conditions
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects import modifier, slopes
from fvicm_sm._inference.hypotheses.conclusions import (
    SHAPES,
    Conclusion,
    MixtureConclusion,
    shown_scale,
    shown_step,
)
from fvicm_sm._inference.hypotheses.score import score_test_by_name, verdict
from fvicm_sm._inference.pooling.imputations import Imputations
from fvicm_sm._inference.pooling.rules import d2
from fvicm_sm._inference.result import HypothesisTest

RULE = "the D2 rule of Li, Meng, Raghunathan and Rubin (1991)"


@dataclass(frozen=True, repr=False)
class PooledTest(HypothesisTest):
    """A test whose `statistic` is referred to F on `df` and `df_denom` degrees of freedom.

    Attributes
    ----------
    df_denom : float
        Falls as the imputations disagree more. The other attributes are a `HypothesisTest`'s.
    """

    df_denom: float = np.inf

    @property
    def _reference(self) -> str:
        return f"F, {self.df} and {self.df_denom:.1f} df"


def _df(imputations: Imputations, curves: tuple[int, ...], shape: str) -> int:
    """A score test has none. It gets one for each exposure, and one more if it tests a level."""
    return sum(len(imputations.design.names.exposures[at]) + (shape == "zero") for at in curves)


def pooled_test(
    imputations: Imputations, curve: str, shape: str, n_draws: int, seed: int
) -> PooledTest:
    tests = [score_test_by_name(each, curve, shape, n_draws, seed) for each in imputations.fits]
    df = _df(imputations, imputations.design.encoder.positions(curve), shape)
    statistic, denominator, pvalue = d2(np.array([test.pvalue for test in tests]), df)
    tests.sort(key=lambda test: not np.isnan(test.pvalue))  # the reason for a NaN comes first
    notes = tuple(dict.fromkeys(note for test in tests for note in test.notes))
    method = f"Score tests in {len(tests)} imputations, pooled by {RULE}"
    null, count = tests[0].null, tests[0].n_draws
    return PooledTest(statistic, pvalue, null, method, df, count, notes, denominator)


def _verdict(imputations: Imputations, curves: tuple[int, ...], shape: str) -> float:
    pvalues = np.array([verdict(fitted, curves, shape) for fitted in imputations.fits], float)
    return d2(pvalues, _df(imputations, curves, shape))[2]


def pooled_slopes(
    imputations: Imputations, at: int, where: Any, per: str, scale: str, alpha: float
) -> pd.DataFrame:
    def make(fitted: Fitted, unpooled: str, level: float) -> pd.DataFrame:
        return slopes.slopes(fitted, at, where, per, unpooled, level)

    # The title is that of a fit that bends, if any does.
    condition = read_conditions(imputations.design, where, at)[0]
    fits = sorted(imputations.fits, key=lambda fitted: slopes.has_own_slopes(fitted, at, condition))
    return Imputations(tuple(fits)).table(make, scale, alpha)


def pooled_conclusions(
    imputations: Imputations, alpha: float
) -> tuple[list[Conclusion], list[MixtureConclusion]]:
    design, pvalue = imputations.design, partial(_verdict, imputations)
    scale, per = shown_scale(design), shown_step(design)

    def average(at: int) -> pd.DataFrame:
        tables = [modifier.average_table(f, at, "link", 0.05) for f in imputations.fits]
        return imputations.pooled(tables, scale, alpha)

    def mixture(at: int) -> MixtureConclusion:
        tables = [slopes.slopes_table(f, at, per, "link", 0.05) for f in imputations.fits]
        table = imputations.pooled(tables, scale, alpha)
        return MixtureConclusion(at, per, table, pvalue((at,), "constant"), pvalue((at,), "linear"))

    modifiers = [
        Conclusion(
            name,
            curves,
            pd.concat(map(average, curves)),
            tuple(pvalue(curves, shape) for shape in SHAPES),
            tuple(pvalue((at,), "linear") for at in curves),
        )
        for name, curves in design.encoder.modifier_terms.items()
    ]
    return modifiers, [mixture(at) for at in range(len(design.names.curves))]
