"""A design joined with its fit: what every table, plot and test starts from."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from fvicm_sm._design.checks import small_sample_cautions
from fvicm_sm._design.design import Design
from fvicm_sm._engine.fit import Fit
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._report.units import Estimates, UserCurve
from fvicm_sm._typing import Floats
from fvicm_sm.exceptions import SmallSampleWarning


@dataclass(frozen=True)
class Fitted:
    """The state of a results object. All but `design.stored` survives `remove_data`.

    `ranges`, (L, 2), are the ends of each of the engine's indices. `varies` remembers,
    for each curve asked about, whether the data shows that it is not flat.
    """

    design: Design
    fit: Fit
    mse: float
    ranges: Floats
    cautions: tuple[str, ...]
    varies: dict[int, bool] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, fit: Fit, cautions: Iterable[str]) -> "Fitted":
        predictor = Predictor(design.sample, fit.parameters)
        ranges = np.array([[index.min(), index.max()] for index in predictor.indices])
        return cls(design, fit, mean_squared_error(design, predictor.eta), ranges, tuple(cautions))

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates.of(self.design, self.fit.parameters)

    @cached_property
    def curves(self) -> list[UserCurve]:
        return [UserCurve(self.design, self.fit.parameters, at) for at in range(len(self.ranges))]

    def index_range(self, at: int) -> tuple[float, float]:
        """Return the ends of a curve's reported index."""
        ends = self.curves[at].reported(self.ranges[at])
        return float(ends.min()), float(ends.max())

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


def mean_squared_error(design: Design, eta: Floats) -> float:
    """Return the mean squared residual in the outcome's units, given the engine's predictor."""
    residuals = design.sample.outcome - design.sample.family.mean(eta)
    return design.scaling.spread**2 * float(np.mean(residuals**2))


def find_cautions(design: Design, fit: Fit, method_asked: str) -> dict[str, type[Warning]]:
    """Say what makes a fit doubtful, with the kind of warning for each."""
    cautions: dict[str, type[Warning]] = {}
    if not fit.converged:
        cautions[
            f"The fit did not converge in {fit.options.maxiter} iterations, so do not rely on it. "
            "Raise maxiter, or try a smaller spline or method='gee'."
        ] = ConvergenceWarning
    if fit.separated:
        cautions[
            f"Possible separation: some fitted means of {design.names.outcome} are at the edge of "
            "its range, so estimates may be infinite. Try a smaller spline or fewer covariates."
        ] = PerfectSeparationWarning
    few = small_sample_cautions(
        design.names, design.observations.matrices, design.sample.clusters, fit.support.carriers
    )
    if fit.options.method != method_asked:
        few.append("There are too few subjects or carriers for the QIF, so this is the GEE fit.")
    return cautions | dict.fromkeys(few, SmallSampleWarning)
