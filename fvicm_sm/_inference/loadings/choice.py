"""Choose each index's test, and give its loadings' p-values and intervals."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np
from scipy import special

from fvicm_sm._fitted.evidence import Evidence
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.loadings import inversion
from fvicm_sm._inference.loadings.problem import IndexProblems
from fvicm_sm._inference.loadings.survey import Survey
from fvicm_sm._inference.search_bound import search_quantile
from fvicm_sm._limits import normal_quantile
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats

# Wald's test needs a direction known to within this angle, and a signal this many times
# what a search finds in noise.
_LARGEST_ANGLE = 0.1
_CLEAR_SIGNAL = 2.5

Depth = Literal["signal", "pvalues", "intervals"]


@one_blas_thread()
def gather(fitted: Fitted, depth: Depth, curves: Iterable[int] | None = None) -> None:
    """Find what is not yet known about these curves' directions, as far as `depth` needs."""
    problems = cache(lambda: IndexProblems(fitted.design.sample, fitted.fit))
    asked, found = fitted.fit.options.loading_test, fitted.evidence
    # m0 comes last, since its test depends on the other curves' evidence.
    for at in sorted(range(len(fitted.curves)) if curves is None else curves, reverse=True):
        if not _has_direction(fitted, at) or (asked == "wald" and depth != "signal"):
            continue
        survey, curve = None, fitted.curves[at]
        if at not in found:
            survey = Survey(problems()[at], curve.rotation, curve.loadings)
            found[at] = survey.evidence()
        is_known = {"signal": True, "pvalues": found[at].at_zero, "intervals": found[at].profiles}
        if not is_known[depth] and uses_score(fitted, at):
            survey = survey or Survey(problems()[at], curve.rotation, curve.loadings)
            at_zero = found[at].at_zero or survey.at_zero()
            profiles = survey.profiles(at_zero) if depth == "intervals" else ()
            found[at] = replace(found[at], at_zero=at_zero, profiles=profiles)


def _has_direction(fitted: Fitted, at: int) -> bool:
    """A lone exposure has none, and a fit saved in format 1 keeps the numbers that it had."""
    return len(fitted.curves[at].loadings) > 1 and fitted.fit.options.loading_test is not None


def evidence(fitted: Fitted, at: int) -> Evidence | None:
    gather(fitted, "signal", [at])
    return fitted.evidence.get(at)


def doubt(fitted: Fitted, at: int) -> float:
    """Return 1 where a search could have found the curve in noise, falling to 0 where not."""
    if (found := evidence(fitted, at)) is None:
        return 0.0
    noise = search_quantile(0.05, found.rivals.shape[1], found.n_columns)
    excess = (_CLEAR_SIGNAL - found.signal / noise) / (_CLEAR_SIGNAL - 1)
    return 1.0 if len(found.rivals) else float(np.clip(excess, 0, 1))


def is_pinned_down(fitted: Fitted, at: int) -> bool:
    """Tell whether the direction is so well known that its estimate is about normal.

    m0 takes up what the other curves miss, so their directions must be beyond doubt too.
    """
    if not _has_direction(fitted, at):
        return True
    tangent = fitted.fit.parameters.layout[at][0]
    reported = fitted.standard_errors(fitted.curves[at].loadings_gradient)
    variance = max(np.trace(fitted.fit.covariance[tangent, tangent]), reported @ reported)
    relevant = [at] if at else range(len(fitted.curves))
    return variance <= _LARGEST_ANGLE**2 and not any(doubt(fitted, each) for each in relevant)


def uses_score(fitted: Fitted, at: int) -> bool:
    asked = fitted.fit.options.loading_test
    if asked == "wald" or not _has_direction(fitted, at):
        return False
    return asked == "score" or not is_pinned_down(fitted, at)


def score_pvalues(fitted: Fitted, at: int) -> Floats:
    """Test that each loading is zero. A real rival at which it could be zero saves the null."""
    gather(fitted, "pvalues", [at])
    found = fitted.evidence[at]
    assert found.at_zero is not None
    own = inversion.pvalues(found.at_zero, len(found.at_zero.z), found.n_columns)
    z = np.abs(found.rivals) / np.maximum(found.rival_se, 1e-300)
    return np.vstack([own, 2 * special.ndtr(-z)]).max(axis=0)


def score_intervals(fitted: Fitted, at: int, alpha: float) -> Floats:
    """Return the ends, (p, 2), of the values not rejected, the estimate and its rivals."""
    gather(fitted, "intervals", [at])
    found, estimate = fitted.evidence[at], fitted.curves[at].loadings
    margins = normal_quantile(alpha) * found.rival_se
    included = np.vstack([estimate, found.rivals - margins, found.rivals + margins])
    limits = []
    for profile, others in zip(found.profiles, included.T, strict=True):
        values = np.append(inversion.ends(profile, alpha, len(estimate), found.n_columns), others)
        limits.append((values.min(), values.max()))
    limits[0] = (max(0.0, limits[0][0]), limits[0][1])
    return np.array(limits)
