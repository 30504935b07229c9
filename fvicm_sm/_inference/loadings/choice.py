"""Choose each index's test, and give its loadings' p-values and intervals."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import TINY
from fvicm_sm._engine.directions.bound import NOISE_LEVEL, search_quantile
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.findings import Contrast, CurveStrength, Profile
from fvicm_sm._fitted.memory import cached
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.intervals import Intervals
from fvicm_sm._inference.loadings.lines import LineSlopes
from fvicm_sm._inference.loadings.profile import Profiler
from fvicm_sm._limits import normal_quantile
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats

# Wald's test needs a direction known to within this angle, where the sphere is nearly flat, and a
# signal this many times what a search finds in noise.
_LARGEST_ANGLE = 0.1
_CLEAR_SIGNAL = 2.5


def has_direction(fitted: Fitted, curve_number: int) -> bool:
    """Tell whether a curve's direction was searched for, and inference is to allow for that."""
    return (
        len(fitted.curves[curve_number].loadings) > 1
        and fitted.fit.options.search_correction != "none"
    )


@cached()
@one_blas_thread()
def _profiler(fitted: Fitted, curve_number: int) -> Profiler:
    return Profiler(fitted, curve_number)


@cached("strength of curve")
@one_blas_thread()
def strength(fitted: Fitted, curve_number: int) -> CurveStrength:
    """Return a curve's strength, and the other directions that fit about as well."""
    if fitted.fit.shapes[curve_number] == LINE:  # which has only one optimum
        none = np.empty((0, len(fitted.curves[curve_number].loadings)))
        return CurveStrength(LineSlopes.of(fitted, curve_number).chi_squared, 1, none, none)
    return _profiler(fitted, curve_number).strength()


@cached("loading p-values")
@one_blas_thread()
def score_pvalues(fitted: Fitted, curve_number: int) -> Floats:
    """Test that each loading is zero, by the restricted score test."""
    return _profiler(fitted, curve_number).pvalues()


@cached("loading profiles")
@one_blas_thread()
def score_profiles(fitted: Fitted, curve_number: int) -> tuple[Profile, ...]:
    """Test each loading across its whole range."""
    return _profiler(fitted, curve_number).profiles()


def search_weight(fitted: Fitted, curve_number: int) -> float:
    """Return the weight of the correction for having searched for a curve's direction.

    It is 1 where a search could have found the curve in noise, and falls to 0 for a clear signal.
    """
    if not has_direction(fitted, curve_number):
        return 0.0
    found = strength(fitted, curve_number)
    if len(found.optima):
        return 1.0
    noise = search_quantile(NOISE_LEVEL, found.optima.shape[1], found.n_columns)
    return float(np.clip((_CLEAR_SIGNAL - found.signal / noise) / (_CLEAR_SIGNAL - 1), 0, 1))


def is_well_identified(fitted: Fitted, curve_number: int) -> bool:
    """Tell whether the direction is so well known that its estimate is about normal."""
    if not has_direction(fitted, curve_number):
        return True
    tangent = fitted.fit.parameters.layout[curve_number][0]
    reported = fitted.standard_errors(fitted.curves[curve_number].loadings_gradient)
    variance = max(np.trace(fitted.fit.covariance[tangent, tangent]), reported @ reported)
    return variance <= _LARGEST_ANGLE**2 and not search_weight(fitted, curve_number)


def loading_test(fitted: Fitted, curve_number: int) -> Literal["wald", "slope", "score"]:
    """Name the test of an index's loadings. A fit that has kept the score test's stays with it."""
    asked = fitted.fit.options.loading_test
    if asked == "wald" or not has_direction(fitted, curve_number):
        return "wald"
    if asked == "score" or score_pvalues.is_kept(fitted, curve_number):
        return "score"
    if strength(fitted, curve_number).n_columns == 1:
        return "slope"
    return "wald" if is_well_identified(fitted, curve_number) else "score"


@dataclass(frozen=True)
class _ScoreInference:
    """The restricted score test. Each other optimum brings its own Wald test and interval."""

    fitted: Fitted
    curve_number: int

    @property
    def pvalues(self) -> Floats:
        found = strength(self.fitted, self.curve_number)
        z = np.abs(found.optima) / (found.optima_se + TINY)
        of_score = score_pvalues(self.fitted, self.curve_number)
        return np.vstack([of_score, 2 * special.ndtr(-z)]).max(axis=0)

    def limits(self, alpha: float) -> Floats:
        found = strength(self.fitted, self.curve_number)
        margins = normal_quantile(alpha) * found.optima_se
        estimate = self.fitted.curves[self.curve_number].loadings
        included = np.vstack([estimate, found.optima - margins, found.optima + margins])
        limits = []
        profiles = score_profiles(self.fitted, self.curve_number)
        for profile, others in zip(profiles, included.T, strict=True):
            values = np.maximum(np.append(profile.ends(alpha), others), profile.least)
            limits.append([values.min(), values.max()])
        return np.array(limits)


def inference(fitted: Fitted, curve_number: int) -> LineSlopes | Intervals | _ScoreInference:
    """Return an index's test, with the `pvalues` that each loading is zero, and their `limits`."""
    test = loading_test(fitted, curve_number)
    if test == "slope":
        return LineSlopes.of(fitted, curve_number)
    if test == "score":
        return _ScoreInference(fitted, curve_number)
    curve = fitted.curves[curve_number]
    loadings = Contrast(curve.loadings, curve.loadings_gradient, np.zeros(1))
    wider = fitted.fit.wider
    if wider and fitted.fit.options.loading_test != "wald":
        # m0 takes up the bend that a line leaves out, and that turns its loadings.
        none = np.zeros((len(curve.loadings), sum(map(len, wider.powers))))
        loadings = replace(loadings, squares=none)
    return Intervals.of(fitted.fit, loadings)
