"""The outcome's mean and variance as functions of the linear predictor."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fvicm_sm._typing import Bools, Floats

LINKS = {
    "Gaussian": ("Identity",),
    "Binomial": ("Logit", "Probit"),
    "Poisson": ("Log",),
    "Gamma": ("Log",),
}
# Past these a mean overflows, or a probability rounds to 0 or 1.
_LARGEST_PREDICTOR = {"Logit": 30.0, "Probit": 7.5, "Log": 100.0}


@dataclass(frozen=True)
class Family:
    """A statsmodels family and link, held by name so that they can be saved."""

    name: str = "Gaussian"
    link: str = "Identity"

    @cached_property
    def statsmodels(self) -> Any:
        """The statsmodels object that does the arithmetic."""
        from statsmodels.genmod import families  # slow to load, and a Gaussian does without it

        return getattr(families, self.name)(getattr(families.links, self.link)())

    @property
    def is_gaussian(self) -> bool:
        return self.name == "Gaussian"

    def _bounded(self, eta: Floats) -> Floats:
        bound = _LARGEST_PREDICTOR[self.link]
        return np.maximum(np.minimum(eta, bound), -bound)

    def mean(self, eta: Floats) -> Floats:
        return eta if self.link == "Identity" else self.statsmodels.link.inverse(self._bounded(eta))

    def slope(self, eta: Floats) -> Floats:
        """Return the derivative of the mean with respect to eta."""
        if self.link == "Identity":
            return np.ones(len(eta))
        return self.statsmodels.link.inverse_deriv(self._bounded(eta))

    def deviation(self, mean: Floats) -> Floats:
        """Return the square root of the variance function: the diagonal of A^(1/2)."""
        return np.ones(len(mean)) if self.is_gaussian else np.sqrt(self.statsmodels.variance(mean))

    def dispersion(self, residuals: Floats, n_params: int) -> float:
        """Estimate the scale from Pearson residuals; a binary outcome has none."""
        if self.name == "Binomial":
            return 1.0
        return max(float(residuals @ residuals) / max(len(residuals) - n_params, 1), 1e-14)

    def events(self, outcome: Floats) -> Bools | None:
        """Mark the rarer of a binary outcome's two results, or the counts that are not zero."""
        if self.name == "Binomial":
            return outcome > 0 if outcome.mean() <= 0.5 else outcome < 1
        return outcome > 0 if self.name == "Poisson" else None

    def n_events(self, outcome: Floats) -> float:
        """Count the rows with events. A continuous outcome is never short of them."""
        events = self.events(outcome)
        return np.inf if events is None else float(np.count_nonzero(events))

    def starting_predictor(self, outcome: Floats) -> Floats:
        if self.link == "Identity":
            return (outcome + outcome.mean()) / 2
        return self.statsmodels.link(self.statsmodels.starting_mu(outcome))

    def is_separated(self, eta: Floats) -> bool:
        """Tell whether fitted means sit on the edge of the outcome's range."""
        if self.name not in ("Binomial", "Poisson"):
            return False
        mean = self.mean(eta)
        distance = np.minimum(mean, 1 - mean) if self.name == "Binomial" else mean
        return bool(distance.min(initial=1) < 1e-10)
