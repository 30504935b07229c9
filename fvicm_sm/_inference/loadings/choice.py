"""Choose each index's test, and give its loadings' p-values and intervals."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import TINY
from fvicm_sm._engine.directions.bound import NOISE_LEVEL, search_quantile
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.evidence import Contrast, Evidence
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.intervals import Intervals
from fvicm_sm._inference.loadings.lines import Slopes
from fvicm_sm._inference.loadings.profile import Profiler
from fvicm_sm._limits import normal_quantile
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats

# Wald's test needs a direction known to within this angle, where the sphere is nearly flat, and a
# signal this many times what a search finds in noise.
_LARGEST_ANGLE, _CLEAR_SIGNAL = 0.1, 2.5

Depth = Literal["signal", "pvalues", "intervals"]


def has_direction(fitted: Fitted, at: int) -> bool:
    """A lone exposure has none, and a fit saved in format 1 keeps the numbers that it had."""
    return len(fitted.curves[at].loadings) > 1 and fitted.fit.options.loading_test is not None


def evidence(fitted: Fitted, at: int, depth: Depth = "signal") -> Evidence | None:
    """Return what is known of a curve's direction, and first find as much as `depth` needs."""
    if not has_direction(fitted, at):
        return None
    found, profiler = fitted.evidence, cache(lambda: Profiler(fitted, at))
    with one_blas_thread():
        if at not in found and fitted.fit.shapes[at] == LINE:  # which has only one optimum
            none = np.empty((0, len(fitted.curves[at].loadings)))
            found[at] = Evidence(Slopes.of(fitted, at).chi_squared, 1, none, none)
        elif at not in found:
            found[at] = profiler().evidence()
        if depth != "signal" and loading_test(fitted, at) == "score":
            if found[at].pvalues is None:
                found[at] = replace(found[at], pvalues=profiler().pvalues())
            if depth == "intervals" and not found[at].profiles:
                found[at] = replace(found[at], profiles=profiler().profiles())
    return found[at]


def doubt(fitted: Fitted, at: int) -> float:
    """Return 1 where a search could have found the curve in noise, falling to 0 where not."""
    if (found := evidence(fitted, at)) is None:
        return 0.0
    noise = search_quantile(NOISE_LEVEL, found.optima.shape[1], found.n_columns)
    excess = (_CLEAR_SIGNAL - found.signal / noise) / (_CLEAR_SIGNAL - 1)
    return 1.0 if len(found.optima) else float(np.clip(excess, 0, 1))


def is_pinned_down(fitted: Fitted, at: int) -> bool:
    """Tell whether the direction is so well known that its estimate is about normal."""
    if not has_direction(fitted, at):
        return True
    tangent = fitted.fit.parameters.layout[at][0]
    reported = fitted.standard_errors(fitted.curves[at].loadings_gradient)
    variance = max(np.trace(fitted.fit.covariance[tangent, tangent]), reported @ reported)
    return variance <= _LARGEST_ANGLE**2 and not doubt(fitted, at)


def loading_test(fitted: Fitted, at: int) -> Literal["wald", "slope", "score"]:
    """Name the test of an index's loadings. A saved fit keeps the one that it has run."""
    asked = fitted.fit.options.loading_test
    if asked == "wald" or (found := evidence(fitted, at)) is None:
        return "wald"
    if asked == "score" or found.pvalues is not None:
        return "score"
    if found.n_columns == 1:
        return "slope"
    return "wald" if is_pinned_down(fitted, at) else "score"


@dataclass(frozen=True)
class _Inverted:
    """The restricted score test. Each other optimum brings its own Wald test and interval."""

    found: Evidence
    estimate: Floats

    @property
    def pvalues(self) -> Floats:
        assert self.found.pvalues is not None
        z = np.abs(self.found.optima) / (self.found.optima_se + TINY)
        return np.vstack([self.found.pvalues, 2 * special.ndtr(-z)]).max(axis=0)

    def limits(self, alpha: float) -> Floats:
        optima, margins = self.found.optima, normal_quantile(alpha) * self.found.optima_se
        included = np.vstack([self.estimate, optima - margins, optima + margins])
        pairs = zip(self.found.profiles, included.T, strict=True)
        values = [np.append(profile.ends(alpha), others) for profile, others in pairs]
        values[0] = np.maximum(values[0], self.found.least_first)
        return np.array([(each.min(), each.max()) for each in values])


def inference(fitted: Fitted, at: int, depth: Depth) -> Slopes | Intervals | _Inverted:
    """Return an index's test, with the `pvalues` that each loading is zero, and their `limits`."""
    curve, wider = fitted.curves[at], fitted.fit.wider
    found = None if fitted.fit.options.loading_test == "wald" else evidence(fitted, at, depth)
    if found and loading_test(fitted, at) != "wald":
        return Slopes.of(fitted, at) if found.pvalues is None else _Inverted(found, curve.loadings)
    loadings = Contrast(curve.loadings, curve.loadings_gradient, np.zeros(1))
    if found and wider:  # m0 takes up the bend that a line leaves out, and that turns its loadings
        none = np.zeros((len(curve.loadings), sum(map(len, wider.powers))))
        loadings = replace(loadings, squares=none)
    return Intervals.of(fitted.fit, loadings)
