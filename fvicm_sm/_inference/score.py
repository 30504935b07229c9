"""Tests that a curve is linear, constant or zero, whatever the direction of its index."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from fvicm_sm._engine.fit import Fit
from fvicm_sm._engine.guard import polynomial_guard
from fvicm_sm._engine.linalg import join, scale_rows
from fvicm_sm._engine.polynomials import directions
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.splines import Spline
from fvicm_sm._fitted.evidence import Verdict
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.bootstrap import NothingToTestError
from fvicm_sm._inference.events import lack_of_events
from fvicm_sm._inference.loadings.choice import doubt, evidence, score_pvalues, uses_score
from fvicm_sm._inference.null_model import bounded, fit_without
from fvicm_sm._inference.resampling import ScoreProblem, Tested
from fvicm_sm._inference.result import HypothesisTest, read_draws
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats

# The lowest power of the index that each null hypothesis rules out.
_LOWEST_POWER = {"zero": 0, "constant": 1, "linear": 2}
_METHOD = "Score test over index directions"
DEFAULT_DRAWS = (9999, 0)
_CUBIC = Spline(3, np.empty(0))


def score_test_by_name(
    fitted: Fitted, curve: str, shape: str, n_draws: int, seed: int
) -> HypothesisTest:
    """Test the curves that a name stands for, with a note if the default is part of a factor."""
    encoder = fitted.design.encoder
    test = score_test(fitted, encoder.positions(curve), shape, n_draws, seed)
    for name, curves in encoder.modifier_terms.items():
        if curve == "m1" and curves[0] == 1 and len(curves) > 1:
            note = f"This tests one level of {name}. To test all, pass curve={name!r}."
            return replace(test, notes=(*test.notes, note))
    return test


def score_test(
    fitted: Fitted, curves: tuple[int, ...], shape: str, n_draws: int, seed: int
) -> HypothesisTest:
    """Test that these curves are all "linear", "constant" or "zero"."""
    if 0 in curves and shape == "zero":
        raise ValueError(
            "m0 holds the intercept, so its level has no test. Use test_interaction('m0')."
        )
    draws, names = read_draws(n_draws, seed), fitted.design.names
    found: Verdict | None
    if draws != DEFAULT_DRAWS or fitted.design.stored is None:
        found = _run(fitted, curves, shape, *draws)
    elif (found := fitted.verdicts.get((curves, shape))) is None:
        found = fitted.verdicts[curves, shape] = _run(fitted, curves, shape, *draws)
    null = f"{names.describe(curves[0])} is {shape}"
    if len(curves) > 1:
        null = f"each of {', '.join(map(names.describe, curves))} is {shape}"
    notes = (*filter(None, [found.reason]), *fitted.cautions)
    count = None if found.reason else draws[0]
    return HypothesisTest(found.statistic, found.pvalue, null, found.method, None, count, notes)


def verdict(fitted: Fitted, curves: tuple[int, ...], shape: str) -> float | None:
    """Return the default test's p-value: NaN if it has none, and None if the data is gone."""
    if (curves, shape) not in fitted.verdicts:
        if fitted.design.stored is None:
            return None
        with suppress(NothingToTestError):
            score_test(fitted, curves, shape, *DEFAULT_DRAWS)
    return fitted.verdicts.get((curves, shape), Verdict(np.nan, np.nan, _METHOD)).pvalue


@one_blas_thread()
def _run(fitted: Fitted, curves: tuple[int, ...], shape: str, n_draws: int, seed: int) -> Verdict:
    sample, names, lowest = fitted.design.sample, fitted.design.names, _LOWEST_POWER[shape]
    for at in curves:
        if lack := lack_of_events(sample, names, at, fits_own_level=lowest > 0):
            return Verdict(np.nan, np.nan, _METHOD, lack)
    problem = score_problem(sample, fitted.fit, curves, lowest)
    statistic, pvalue, resampling = problem.test(n_draws, seed)
    return Verdict(statistic, pvalue, f"{_METHOD}, {resampling}")


def score_problem(sample: Sample, fit: Fit, curves: Sequence[int], lowest: int) -> ScoreProblem:
    """Fit the null model, and list the powers of each index to test in each direction."""
    terms, ones = [sample.terms[at] for at in curves], np.ones(len(sample.outcome))
    allowed = [join(ones, term.exposures)[:, : (0, 1, None)[lowest]] for term in terms]
    guard: Floats = np.empty((len(ones), 0))
    if 0 not in curves:
        guard = polynomial_guard([*terms, sample.terms[0]], len(sample.clusters))
    kept = [scale_rows(each, term.multiplier) for each, term in zip(allowed, terms, strict=True)]
    null = fit_without(sample, fit, curves, join(sample.linear, *kept), guard)

    ends, tested = sample.linear.shape[1] + np.cumsum([each.shape[1] for each in kept]), []
    for at, term, held, end in zip(curves, terms, allowed, ends, strict=True):
        n_exposures = term.exposures.shape[1]
        count = {1: 1, 2: 12, 3: 24}.get(n_exposures, min(16 * n_exposures, 128))
        searched = list(directions(n_exposures, count))
        if lowest == 2 and n_exposures > 3:
            # A grid is sparse in many dimensions. The null model's own trend is a good guess,
            # and a fair one, because its columns are projected out of those tested.
            trend = null.parameters.slopes[end - n_exposures : end]
            searched.append(trend / np.linalg.norm(trend))
        shapes = [partial(powers_of_index, term.exposures, each, lowest) for each in searched]
        tested.append(Tested(at, held, shapes))
    return ScoreProblem(sample, null, tested)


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
    """Tell whether the curve varies at the 5% level, or None if there is no p-value."""
    if evidence(fitted, at) is not None and not doubt(fitted, at):
        return True
    # m0's test is not shown, and has less power than those of its loadings when one stands out.
    if not at and uses_score(fitted, at):
        pvalues = score_pvalues(fitted, at)
        if len(pvalues) * pvalues.min() <= 0.05:
            return True
    try:
        # Unless the summary shows this test, a few draws will do for all but the close cases.
        is_shown = (at,) in fitted.design.encoder.modifier_terms.values()
        if (
            is_shown
            or 0.015 < (pvalue := score_test(fitted, (at,), "constant", 399, 0).pvalue) < 0.11
        ):
            pvalue = score_test(fitted, (at,), "constant", *DEFAULT_DRAWS).pvalue
    except NothingToTestError:
        return None
    return None if np.isnan(pvalue) else pvalue <= 0.05
