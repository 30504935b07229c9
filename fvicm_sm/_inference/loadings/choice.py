"""Choose each index's test, and give its loadings' p-values and intervals."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np
from scipy import special

from fvicm_sm._engine.directions.bound import search_quantile
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.evidence import Evidence
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.intervals import Corrected, Margin
from fvicm_sm._inference.loadings.lines import Slopes
from fvicm_sm._inference.loadings.problem import IndexProblems
from fvicm_sm._inference.loadings.survey import Survey
from fvicm_sm._limits import normal_quantile
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats

# Wald's test needs a direction known to within this angle, and a signal this many times
# what a search finds in noise.
_LARGEST_ANGLE = 0.1
_CLEAR_SIGNAL = 2.5

Depth = Literal["signal", "pvalues", "intervals"]
LoadingTest = Literal["wald", "slope", "score"]


@one_blas_thread()
def gather(fitted: Fitted, depth: Depth, curves: Iterable[int] | None = None) -> None:
    """Find what is not yet known about these curves' directions, as far as `depth` needs."""
    problems = cache(lambda: IndexProblems(fitted.design.sample, fitted.fit))
    survey = cache(lambda at: Survey(problems()[at], fitted.curves[at]))
    found, is_wald = fitted.evidence, fitted.fit.options.loading_test == "wald"
    for at in range(len(fitted.curves)) if curves is None else curves:
        if not _has_direction(fitted, at) or (is_wald and depth != "signal"):
            continue
        if at not in found:
            is_line = fitted.fit.shapes[at] == LINE
            found[at] = _of_line(Slopes.of(fitted, at)) if is_line else survey(at).evidence()
        if depth == "signal" or loading_test(fitted, at) != "score":
            continue
        if found[at].pvalues is None:
            found[at] = replace(found[at], pvalues=survey(at).pvalues())
        if depth == "intervals" and not found[at].profiles:
            found[at] = replace(found[at], profiles=survey(at).profiles())


def _of_line(slopes: Slopes) -> Evidence:
    """A line has one optimum, and so no rivals."""
    none = np.empty((0, len(slopes.values)))
    return Evidence(slopes.chi_squared, 1, none, none)


def _has_direction(fitted: Fitted, at: int) -> bool:
    """A lone exposure has none, and a fit saved in format 1 keeps the numbers that it had."""
    return len(fitted.curves[at].loadings) > 1 and fitted.fit.options.loading_test is not None


def evidence(fitted: Fitted, at: int) -> Evidence | None:
    if at not in fitted.evidence:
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
    """Tell whether the direction is so well known that its estimate is about normal."""
    if not _has_direction(fitted, at):
        return True
    tangent = fitted.fit.parameters.layout[at][0]
    reported = fitted.standard_errors(fitted.curves[at].loadings_gradient)
    variance = max(np.trace(fitted.fit.covariance[tangent, tangent]), reported @ reported)
    return variance <= _LARGEST_ANGLE**2 and not doubt(fitted, at)


def loading_test(fitted: Fitted, at: int) -> LoadingTest:
    """Name the test of an index's loadings. A saved fit keeps the one that it has run."""
    asked = fitted.fit.options.loading_test
    if asked == "wald" or (found := evidence(fitted, at)) is None:
        return "wald"
    if asked == "score" or found.pvalues is not None:
        return "score"
    if found.n_columns == 1:
        return "slope"
    return "wald" if is_pinned_down(fitted, at) else "score"


def is_plain_wald(fitted: Fitted, at: int) -> bool:
    """Tell whether the loadings' tests are just their estimates over their standard errors."""
    is_asked = fitted.fit.options.loading_test == "wald" or not _has_direction(fitted, at)
    return is_asked or (fitted.fit.wider is None and loading_test(fitted, at) == "wald")


def _in_wider_model(fitted: Fitted, at: int) -> Corrected:
    """m0 takes up the bend that a modifier's line leaves out, and that turns its loadings."""
    curve, wider = fitted.curves[at], fitted.fit.wider
    assert wider is not None
    squares = np.zeros((len(curve.loadings), sum(map(len, wider.directions))))
    return Corrected.of(fitted.fit, curve.loadings, curve.loadings_gradient, squares)


def loading_pvalues(fitted: Fitted, at: int) -> Floats:
    """Test that each loading is zero. A real rival at which it could be zero saves the null."""
    if (test := loading_test(fitted, at)) == "slope":
        return Slopes.of(fitted, at).pvalues
    if test == "wald":
        corrected = _in_wider_model(fitted, at)
        return corrected.pvalues(Margin(corrected.variance, []))
    gather(fitted, "pvalues", [at])
    found = fitted.evidence[at]
    assert found.pvalues is not None
    z = np.abs(found.rivals) / np.maximum(found.rival_se, 1e-300)
    return np.vstack([found.pvalues, 2 * special.ndtr(-z)]).max(axis=0)


def loading_intervals(fitted: Fitted, at: int, alpha: float) -> Floats:
    """Return the ends, (p, 2), of the values not rejected, the estimate and its rivals."""
    if (test := loading_test(fitted, at)) == "slope":
        return Slopes.of(fitted, at).intervals(normal_quantile(alpha))
    if test == "wald":
        corrected = _in_wider_model(fitted, at)
        return np.transpose(corrected.limits(normal_quantile(alpha) * np.sqrt(corrected.variance)))
    gather(fitted, "intervals", [at])
    found, estimate = fitted.evidence[at], fitted.curves[at].loadings
    margins = normal_quantile(alpha) * found.rival_se
    included = np.vstack([estimate, found.rivals - margins, found.rivals + margins])
    pairs = zip(found.profiles, included.T, strict=True)
    values = [np.append(profile.ends(alpha), others) for profile, others in pairs]
    return np.array([(each.min(), each.max()) for each in values])
