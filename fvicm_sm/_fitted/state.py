"""A design joined with its fit: what every table, plot and test starts from."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fvicm_sm._design.design import Design
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.fit import Fit
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.score.problem import Verdict
from fvicm_sm._engine.splines import distinct
from fvicm_sm._fitted.curves import UserCurve
from fvicm_sm._fitted.evidence import Contrast, Evidence, Trend
from fvicm_sm._fitted.parameters import Estimates
from fvicm_sm._typing import Floats
from fvicm_sm._version import __version__
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import ExtrapolationWarning

# The largest spline has this many coefficients, and so can pass through as many values at will.
_FEW_VALUES = 12
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Fitted:
    """The state of a results object. All but `design.stored` survives `remove_data`.

    `ranges`, (L, 2), are the ends of each of the engine's indices. `varies` remembers,
    for each curve asked about, whether the data shows that it is not flat (None if it
    cannot tell), and `evidence` what it says about the curve's direction. `verdicts` holds the
    score tests, by their curves and null shape. `central` is like `ranges`, without the tails.
    `averages` holds each curve's average effect on the scales asked for.
    `pearson` is the mean square of the Pearson residuals. `trends` holds the curves' slopes.
    `refits` holds the untied fit. A fit that `widens_effects` for a doubtful direction has none.
    `seen` has the values of each index that takes only a few.
    `version` is the library's at the fit. Files of formats 1 and 2 do not record theirs.
    """

    design: Design
    fit: Fit
    mse: float
    ranges: Floats
    cautions: tuple[str, ...]
    varies: dict[int, bool | None] = field(default_factory=dict)
    evidence: dict[int, Evidence] = field(default_factory=dict)
    verdicts: dict[tuple[tuple[int, ...], str], Verdict] = field(default_factory=dict)
    central: Floats | None = None
    averages: dict[tuple[int, str], Contrast] = field(default_factory=dict)
    pearson: float | None = None
    trends: dict[int, Trend] = field(default_factory=dict)
    version: str = "0.1.0"
    refits: dict[str, Fit] = field(default_factory=dict)
    widens_effects: bool = False
    seen: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, fit: Fit, cautions: Iterable[str]) -> "Fitted":
        predictor = Predictor(design.sample, fit.parameters)
        ranges = np.array([[index.min(), index.max()] for index in predictor.indices])
        pairs = zip(predictor.indices, design.sample.terms, strict=True)
        central = np.array([central_range(index, term.multiplier) for index, term in pairs])
        mse, pearson = mean_squared_error(design, predictor.eta), _pearson(design, predictor.eta)
        seen = {
            at: distinct(index[design.sample.terms[at].multiplier != 0])
            for at, index in enumerate(predictor.indices)
            if fit.support.patterns[at] <= _FEW_VALUES and fit.shapes[at].degree
        }
        return cls(
            design,
            fit,
            mse,
            ranges,
            tuple(cautions),
            central=central,
            pearson=pearson,
            version=__version__,
            seen=seen,
        )

    @cached_property
    def scratch(self) -> dict[str, Any]:
        """Work that several questions share, and that is never saved."""
        return {}

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates.of(self.design, self.fit.parameters)

    @cached_property
    def curves(self) -> list[UserCurve]:
        return [UserCurve(self.design, self.fit.parameters, at) for at in range(len(self.ranges))]

    @cached_property
    def guard(self) -> Guard:
        return Guard.of(self.design.sample)

    @property
    def scale(self) -> float:
        """The dispersion, as statsmodels' GEE gives it: 1 if the family fixes the variance."""
        family, n_rows, square = self.design.settings.family, self.design.counts.rows, self.pearson
        if family.name not in ("Gaussian", "Gamma"):
            return 1.0
        if square is None:  # an older file
            has_data, square = self.design.stored is not None, self.mse
            if family.name == "Gamma":
                square = _pearson(self.design, self.predictor().eta) if has_data else np.nan
        return square * n_rows / (n_rows - self.fit.edf)

    def index_range(self, at: int) -> tuple[float, float]:
        """Return the ends of a curve's reported index."""
        ends = self.curves[at].reported(self.ranges[at])
        return float(ends.min()), float(ends.max())

    def warn_outside(self, at: int, index: Floats) -> None:
        """Warn if any value of the engine's index lies beyond those that were fitted."""
        low, high = self.ranges[at]
        count = np.count_nonzero((index < low - _ROUNDING) | (index > high + _ROUNDING))
        if count and not self.curves[at].is_constant:
            ends = self.index_range(at)
            warn(
                f"{count:,} of {len(index):,} values lie outside the fitted range of m{at}'s index "
                f"({ends[0]:.4g} to {ends[1]:.4g}). A spline can extrapolate wildly.",
                ExtrapolationWarning,
            )

    def warn_between(self, at: int, index: Floats) -> None:
        """Warn if any value of the engine's index lies between the few that were fitted."""
        if at not in self.seen:
            return
        seen = self.seen[at]
        is_unseen = np.abs(np.subtract.outer(index, seen)).min(axis=1) > _ROUNDING
        if count := np.count_nonzero(is_unseen & (index > seen[0]) & (index < seen[-1])):
            names = self.design.names.exposures[at]
            shown = np.sort(self.curves[at].plotted(self.curves[at].reported(seen)))
            warn(
                f"{names[0] if len(names) == 1 else f'The index of m{at}'} takes only the values "
                f"{', '.join(f'{round(value, 9) + 0:.4g}' for value in shown)}, and {count:,} of "
                f"{len(index):,} asked for lie between them. There the effect rests on the curve's "
                "assumed shape, which its interval takes on trust.",
                ExtrapolationWarning,
            )

    def predictor(self) -> Predictor:
        return Predictor(self.design.sample, self.fit.parameters)

    def mean(self) -> Floats:
        """Return the fitted means of the sorted rows."""
        scaling = self.design.scaling
        return self.design.settings.family.mean(
            scaling.shift + scaling.spread * self.predictor().eta
        )

    def standard_errors(self, gradient: Floats) -> Floats:
        """Apply the delta method to each row of a gradient, (m, k)."""
        variances = np.einsum("ij,ij->i", gradient @ self.fit.covariance, gradient)
        return np.sqrt(np.maximum(variances, 0))


def central_range(values: Floats, multiplier: Floats) -> Floats:
    """Return the ends of the middle 95% of the rows that inform a curve.

    An effect is a comparison, so it needs rows with and without the modifier if there are both.
    """
    groups = [each for each in (values[multiplier != 0], values[multiplier == 0]) if len(each)]
    ends = np.array([np.quantile(each, [0.025, 0.975], method="nearest") for each in groups])
    for low, high in ((ends[:, 0].max(), ends[:, 1].min()), ends[0]):
        if high - low > 1e-9:
            return np.array([low, high])
    return np.array([values.min(), values.max()])


def _pearson(design: Design, eta: Floats) -> float:
    mean = design.sample.family.mean(eta)
    residuals = (design.sample.outcome - mean) / design.sample.deviation(mean)
    return design.scaling.spread**2 * float(np.mean(residuals**2))


def mean_squared_error(design: Design, eta: Floats) -> float:
    """Return the mean squared residual in the outcome's units, given the engine's predictor."""
    residuals = design.sample.outcome - design.sample.family.mean(eta)
    return design.scaling.spread**2 * float(np.average(residuals**2, weights=design.sample.weights))
