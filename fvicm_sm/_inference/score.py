"""Tests that a curve is linear, constant or zero, whatever the direction of its index."""

from functools import partial

import numpy as np

from fvicm_sm._engine.fit import Fit
from fvicm_sm._engine.guard import polynomial_guard
from fvicm_sm._engine.linalg import join, scale_rows
from fvicm_sm._engine.polynomials import directions
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.splines import Spline
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.bootstrap import NothingToTestError
from fvicm_sm._inference.events import lack_of_events
from fvicm_sm._inference.loadings.choice import doubt, evidence
from fvicm_sm._inference.null_model import bounded, fit_without
from fvicm_sm._inference.resampling import ScoreProblem
from fvicm_sm._inference.result import HypothesisTest, read_draws
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats

# The lowest power of the index that each null hypothesis rules out.
_LOWEST_POWER = {"zero": 0, "constant": 1, "linear": 2}
_CUBIC = Spline(3, np.empty(0))


@one_blas_thread()
def score_test(fitted: Fitted, at: int, shape: str, n_draws: int, seed: int) -> HypothesisTest:
    """Test that curve `at` is "linear", "constant" or "zero"."""
    if at == 0 and shape == "zero":
        raise ValueError(
            "m0 holds the intercept, so its level has no test. Use test_interaction('m0')."
        )
    n_draws, seed = read_draws(n_draws, seed)
    sample, names, lowest = fitted.design.sample, fitted.design.names, _LOWEST_POWER[shape]
    null, method = f"{names.describe(at)} is {shape}", "Score test over index directions"
    if lack := lack_of_events(sample, names, at, fits_own_level=lowest > 0):
        return HypothesisTest(np.nan, np.nan, null, method, notes=(lack, *fitted.cautions))
    statistic, pvalue, resampling = score_problem(sample, fitted.fit, at, lowest).test(
        n_draws, seed
    )
    return HypothesisTest(
        statistic, pvalue, null, f"{method}, {resampling}", n_draws=n_draws, notes=fitted.cautions
    )


def score_problem(sample: Sample, fit: Fit, at: int, lowest: int) -> ScoreProblem:
    """Fit the null model, and list the powers of the index to test in each direction."""
    term = sample.terms[at]
    n_exposures = term.exposures.shape[1]
    allowed = join(np.ones(len(term.exposures)), term.exposures)[:, : (0, 1, None)[lowest]]
    guard: Floats = np.empty((len(sample.outcome), 0))
    if at:
        guard = polynomial_guard([term, sample.terms[0]], len(sample.clusters))
    linear = join(sample.linear, scale_rows(allowed, term.multiplier))
    null = fit_without(sample, fit, at, linear, guard)

    count = {1: 1, 2: 12, 3: 24}.get(n_exposures, min(16 * n_exposures, 128))
    searched = list(directions(n_exposures, count))
    if lowest == 2 and n_exposures > 3:
        # A grid is sparse in many dimensions. The null model's own trend is a good guess,
        # and a fair one, because its columns are projected out of those tested.
        trend = null.parameters.slopes[-n_exposures:]
        searched.append(trend / np.linalg.norm(trend))
    shapes = [partial(powers_of_index, term.exposures, each, lowest) for each in searched]
    return ScoreProblem(sample, at, null, allowed, shapes)


def powers_of_index(exposures: Floats, direction: Floats, lowest: int) -> Floats:
    """Return u^lowest, ..., u^3."""
    return _CUBIC.basis(bounded(exposures @ direction))[:, lowest:]


def flat_curves(fitted: Fitted) -> list[int]:
    """List the curves whose loadings are in doubt, because the data does not show them to vary."""
    for at, curve in enumerate(fitted.curves):
        if at not in fitted.varies and len(curve.loadings) > 1:
            fitted.varies[at] = _varies(fitted, at)
    return [at for at, varies in fitted.varies.items() if not varies]


def _varies(fitted: Fitted, at: int) -> bool | None:
    """Tell whether `test_interaction` rejects at 5%, or None if it has no p-value."""
    if evidence(fitted, at) is not None and not doubt(fitted, at):
        return True
    try:
        pvalue = score_test(fitted, at, "constant", 399, 0).pvalue
    except NothingToTestError:
        return None
    # A few draws settle all but the close cases.
    if 0.015 < pvalue < 0.11:
        pvalue = score_test(fitted, at, "constant", 9999, 0).pvalue
    return None if np.isnan(pvalue) else pvalue <= 0.05
