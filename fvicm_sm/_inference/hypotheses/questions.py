"""The tests of curves as questions, which imputations pool by the D2 rule."""

from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._design.design import Design
from fvicm_sm._engine.score.draws import DEFAULT_DRAWS, DEFAULT_SEED
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.hypotheses.score import default_pvalue, score_test
from fvicm_sm._inference.pooling.hypotheses import RULE, PooledTest
from fvicm_sm._inference.pooling.imputations import Imputations
from fvicm_sm._inference.pooling.rules import d2
from fvicm_sm._inference.question import Question
from fvicm_sm._inference.result import HypothesisTest


@dataclass(frozen=True)
class CurveTest(Question[HypothesisTest]):
    """The test that the curves of one name follow a `null`: "zero", "constant" or "linear"."""

    curve: str
    null: str
    n_draws: int = DEFAULT_DRAWS
    seed: int = DEFAULT_SEED

    def of_fit(self, fitted: Fitted) -> HypothesisTest:
        encoder = fitted.design.encoder
        test = score_test(fitted, encoder.positions(self.curve), self.null, self.n_draws, self.seed)
        if self.curve == "m1" and len(encoder.siblings(1)) > 1:
            factor = encoder.modifiers.terms[0]
            note = f"This tests one level of {factor}. To test all, pass curve={factor!r}."
            return replace(test, notes=(*test.notes, note))
        return test

    def pooled(self, imputations: Imputations) -> PooledTest:
        design = imputations.design
        tests = [self.of_fit(fitted) for fitted in imputations.fits]
        df = _degrees_of_freedom(design, design.encoder.positions(self.curve), self.null)
        statistic, df_denom, pvalue = d2(np.array([test.pvalue for test in tests]), df)
        tests.sort(key=lambda test: not np.isnan(test.pvalue))  # the reason for a NaN comes first
        return PooledTest(
            statistic=statistic,
            pvalue=pvalue,
            null=tests[0].null,
            method=f"Score tests in {len(tests)} imputations, pooled by {RULE}",
            df=df,
            n_draws=tests[0].n_draws,
            notes=tuple(dict.fromkeys(note for test in tests for note in test.notes)),
            df_denom=df_denom,
        )


@dataclass(frozen=True)
class CurvePvalue(Question[float]):
    """The default test's p-value alone, which outlives the data. It is NaN if there is none."""

    curves: tuple[int, ...]
    null: str

    def of_fit(self, fitted: Fitted) -> float:
        return default_pvalue(fitted, self.curves, self.null)

    def pooled(self, imputations: Imputations) -> float:
        pvalues = np.array([self.of_fit(fitted) for fitted in imputations.fits])
        _, _, pvalue = d2(pvalues, _degrees_of_freedom(imputations.design, self.curves, self.null))
        return pvalue


def _degrees_of_freedom(design: Design, curves: tuple[int, ...], null: str) -> int:
    """Return nominal degrees of freedom: one for each exposure, and one for a tested level."""
    levels = len(curves) if null == "zero" else 0
    return levels + sum(len(design.names.exposures[curve]) for curve in curves)
