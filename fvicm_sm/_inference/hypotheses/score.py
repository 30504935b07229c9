"""A fit's tests that a curve is linear, constant or zero, with their notes."""

import numpy as np

from fvicm_sm._engine.directions.bound import NOISE_LEVEL
from fvicm_sm._engine.score import hypotheses
from fvicm_sm._engine.score.draws import DEFAULT_DRAWS, DEFAULT_SEED
from fvicm_sm._engine.score.events import lack_of_events
from fvicm_sm._engine.score.problem import METHOD, ScoreProblem, Verdict
from fvicm_sm._engine.score.statistic import NothingToTestError
from fvicm_sm._fitted.memory import cached
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.hypotheses.conditions import Conditions
from fvicm_sm._inference.loadings.choice import has_direction, search_weight
from fvicm_sm._inference.result import HypothesisTest, read_draws
from fvicm_sm._threads import one_blas_thread

NULLS = ("zero", "constant", "linear")
_DEFAULT = (DEFAULT_DRAWS, DEFAULT_SEED)


def score_test(
    fitted: Fitted, curves: tuple[int, ...], null: str, n_draws: int, seed: int
) -> HypothesisTest:
    """Test that these curves are all "linear", "constant" or "zero"."""
    if 0 in curves and null == "zero":
        raise ValueError(
            "m0 holds the intercept, so its level has no test. Use test_interaction('m0')."
        )
    draws = read_draws(n_draws, seed)
    names = fitted.design.names
    found = None
    if draws == _DEFAULT and fitted.has_data:
        found = default_verdict(fitted, curves, null)
    found = found or _run(fitted, curves, null, *draws)
    subject = ", ".join(map(names.describe, curves))
    if len(curves) > 1:
        subject = f"each of {subject}"
    return HypothesisTest(
        statistic=found.statistic,
        pvalue=found.pvalue,
        null=f"{subject} is {null}{Conditions.of(fitted.design, curves)}",
        method=found.method,
        n_draws=None if found.reason else draws[0],
        notes=(found.reason, *fitted.cautions) if found.reason else fitted.cautions,
    )


@cached("score test")
def default_verdict(fitted: Fitted, curves: tuple[int, ...], null: str) -> Verdict | None:
    """Return the test with the default draws, or None if the null model leaves nothing to test."""
    try:
        return fitted.guard.shared.get((curves, null)) or _run(fitted, curves, null, *_DEFAULT)
    except NothingToTestError:
        return None


def default_pvalue(fitted: Fitted, curves: tuple[int, ...], null: str) -> float:
    """Return the default test's p-value, or NaN if it has none or the fit did not keep it."""
    if not default_verdict.is_available(fitted, curves, null):
        return np.nan
    found = default_verdict(fitted, curves, null)
    return np.nan if found is None else found.pvalue


@one_blas_thread()
def _run(fitted: Fitted, curves: tuple[int, ...], null: str, n_draws: int, seed: int) -> Verdict:
    names = fitted.design.names
    for curve_number in curves:
        if lack := lack_of_events(fitted.design.sample, curve_number, null):
            reason = lack.describe(names.modifiers[curve_number], names.outcome)
            return Verdict(np.nan, np.nan, METHOD, reason)
    return score_problem(fitted, curves, null).test(n_draws, seed)


def score_problem(fitted: Fitted, curves: tuple[int, ...], null: str) -> ScoreProblem:
    """Set a test up as the fit did, so that the two agree."""
    effects = fitted.fit.pilot or fitted.fit.parameters.effects
    return hypotheses.score_problem(fitted.guard, curves, null, effects)


def flat_curves(fitted: Fitted) -> list[int]:
    """List the curves that the data does not show to vary, whose loadings are not identified."""
    with_loadings = (curve.number for curve in fitted.curves if len(curve.loadings) > 1)
    return [curve_number for curve_number in with_loadings if not varies(fitted, curve_number)]


@cached("curve varies")
def varies(fitted: Fitted, curve_number: int) -> bool | None:
    """Tell whether the curve varies at the 5% level, or None if there is no p-value."""
    if has_direction(fitted, curve_number) and not search_weight(fitted, curve_number):
        return True
    pvalue = default_pvalue(fitted, (curve_number,), "constant")
    return None if np.isnan(pvalue) else pvalue <= NOISE_LEVEL
