"""The outcome's mean and variance as functions of the linear predictor."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fvicm_sm._typing import Bools, Floats

# The first link is the default.
LINKS = {
    "Gaussian": ("Identity", "Log"),
    "Binomial": ("Logit", "Probit", "Log", "CLogLog"),
    "Poisson": ("Log",),
    "NegativeBinomial": ("Log",),
    "Gamma": ("Log",),
}
# Past these a mean overflows, or a probability rounds to 0 or 1.
_PREDICTOR_RANGE = {
    "Logit": (-30.0, 30.0),
    "Probit": (-7.5, 7.5),
    "Log": (-100.0, 100.0),
    "CLogLog": (-30.0, 3.4),
}
# A log link can pass a risk of 1, where the binomial variance would give a row infinite weight.
_LEAST_COMPLEMENT = 0.02


@dataclass(frozen=True)
class Family:
    """A statsmodels family and link, held by name so that they can be saved.

    A negative binomial has the variance mu + `alpha` mu^2. None is for the data to settle.
    """

    name: str = "Gaussian"
    link: str = "Identity"
    alpha: float | None = None

    @cached_property
    def statsmodels(self) -> Any:
        """The statsmodels object that does the arithmetic."""
        from statsmodels.genmod import families  # slow to load, and a Gaussian does without it

        link, more = getattr(families.links, self.link)(), [self.alpha] if self.alpha else []
        with warnings.catch_warnings():  # it frowns on a binomial's log link
            warnings.simplefilter("ignore")
            return getattr(families, self.name)(link, *more)

    @property
    def is_identity(self) -> bool:
        return self.link == "Identity"

    @property
    def is_count(self) -> bool:
        return self.name in ("Poisson", "NegativeBinomial")

    def _bounded(self, eta: Floats) -> Floats:
        low, high = _PREDICTOR_RANGE[self.link]
        return np.maximum(np.minimum(eta, high), low)

    def mean(self, eta: Floats) -> Floats:
        return eta if self.link == "Identity" else self.statsmodels.link.inverse(self._bounded(eta))

    def slope(self, eta: Floats) -> Floats:
        """Return the derivative of the mean with respect to eta."""
        if self.link == "Identity":
            return np.ones(len(eta))
        return self.statsmodels.link.inverse_deriv(self._bounded(eta))

    def deviation(self, mean: Floats) -> Floats:
        """Return the square root of the variance function: the diagonal of A^(1/2)."""
        if self.name == "Gaussian":
            return np.ones(len(mean))
        if (self.name, self.link) == ("Binomial", "Log"):
            return np.sqrt(mean * np.maximum(1 - mean, _LEAST_COMPLEMENT))
        return np.sqrt(self.statsmodels.variance(mean))

    def dispersion(self, residuals: Floats, n_params: int, mean: Floats) -> float:
        """Estimate the scale from Pearson residuals; a binary outcome has none."""
        if self.name == "Binomial":
            return 1.0
        # A perfect fit gets a trace of error, in the outcome's units where the link keeps them.
        unit = float(np.mean(mean**2)) if (self.name, self.link) == ("Gaussian", "Log") else 1.0
        return max(float(residuals @ residuals) / max(len(residuals) - n_params, 1), 1e-14 * unit)

    def events(self, outcome: Floats) -> Bools | None:
        """Mark the rarer of a binary outcome's two results, or the counts that are not zero."""
        if self.name == "Binomial":
            return outcome > 0 if outcome.mean() <= 0.5 else outcome < 1
        return outcome > 0 if self.is_count else None

    def n_events(self, outcome: Floats) -> float:
        """Count the rows with events. A continuous outcome is never short of them."""
        events = self.events(outcome)
        return np.inf if events is None else float(np.count_nonzero(events))

    def starting_predictor(self, outcome: Floats) -> Floats:
        if self.is_identity:
            return (outcome + outcome.mean()) / 2
        if self.name == "Gaussian":
            outcome = np.maximum(outcome, 0)
        mean = self.statsmodels.starting_mu(outcome)
        return np.log(mean) if self.link == "Log" else self.statsmodels.link(mean)

    def is_separated(self, eta: Floats) -> bool:
        """Tell whether fitted means sit on the edge of the outcome's range."""
        if self.name != "Binomial" and not self.is_count:
            return False
        mean = self.mean(eta)
        distance = mean if self.link == "Log" else np.minimum(mean, 1 - mean)
        return bool(distance.min(initial=1) < 1e-10)
