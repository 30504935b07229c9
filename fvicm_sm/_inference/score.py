"""Tests that a curve is linear, constant or zero, whatever the direction of its index."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fvicm_sm._engine.fit import Fit
from fvicm_sm._engine.guard import polynomial_guard
from fvicm_sm._engine.linalg import join, scale_rows
from fvicm_sm._engine.polynomials import directions
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.splines import Spline
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.bootstrap import max_score_test
from fvicm_sm._inference.null_model import NullModel, bounded, fit_without
from fvicm_sm._inference.result import HypothesisTest, read_draws
from fvicm_sm._typing import Floats

# The lowest power of the index that each null hypothesis rules out.
_LOWEST_POWER = {"zero": 0, "constant": 1, "linear": 2}
_CUBIC = Spline(3, np.empty(0))


def score_test(fitted: Fitted, at: int, shape: str, n_draws: int, seed: int) -> HypothesisTest:
    """Test that curve `at` is "linear", "constant" or "zero"."""
    if at == 0 and shape == "zero":
        raise ValueError(
            "m0 holds the intercept, so its level has no test. Use test_interaction('m0')."
        )
    n_draws, seed = read_draws(n_draws, seed)
    null, alternatives = score_problem(fitted.design.sample, fitted.fit, at, _LOWEST_POWER[shape])
    return HypothesisTest(
        *max_score_test(null, alternatives, n_draws, seed),
        null=f"{fitted.design.names.describe(at)} is {shape}",
        method="Score test over index directions, wild cluster bootstrap",
        n_draws=n_draws,
        notes=fitted.cautions,
    )


def score_problem(
    sample: Sample, fit: Fit, at: int, lowest: int
) -> tuple[NullModel, list[Callable[[], Floats]]]:
    """Return the null model, and a maker of the tested columns for each direction."""
    term = sample.terms[at]
    n_exposures = term.exposures.shape[1]
    allowed = term.straight_lines()[:, : (0, 1, 1 + n_exposures)[lowest]]
    guard: Floats = np.empty((len(sample.outcome), 0))
    if at:
        guard = polynomial_guard([term, sample.terms[0]], len(sample.clusters))
    null = fit_without(sample, fit, at, join(sample.linear, allowed), guard)
    term = null.centred(term) if at else term

    count = {1: 1, 2: 12, 3: 24}.get(n_exposures, min(16 * n_exposures, 128))
    searched = list(directions(n_exposures, count))
    if lowest == 2 and n_exposures > 3:
        # A grid is sparse in many dimensions. The null model's own trend is a good guess,
        # and a fair one, because its columns are projected out of those tested.
        trend = null.parameters.slopes[-n_exposures:]
        searched.append(trend / np.linalg.norm(trend))
    return null, [partial(powers_of_index, term, direction, lowest) for direction in searched]


def powers_of_index(term: Term, direction: Floats, lowest: int) -> Floats:
    """Return the multiplier times u^lowest, ..., u^3."""
    index = bounded(term.exposures @ direction)
    return scale_rows(_CUBIC.basis(index)[:, lowest:], term.multiplier)


def flat_curves(fitted: Fitted) -> list[int]:
    """List the curves whose loadings are in doubt, because the data does not show them to vary."""
    for at, curve in enumerate(fitted.fit.parameters.curves):
        if at not in fitted.varies and len(curve.loadings) > 1:
            # A few draws settle all but the close cases.
            pvalue = score_test(fitted, at, "constant", 399, 0).pvalue
            if 0.005 < pvalue < 0.15:
                pvalue = score_test(fitted, at, "constant", 9999, 0).pvalue
            fitted.varies[at] = pvalue <= 0.05
    return [at for at, varies in fitted.varies.items() if not varies]
