"""The outcome's families. Each owns its checks, its variance and dispersion, and its labels.

To add one, write a subclass of `Family` and list it in `FAMILIES`.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fvicm_sm._engine.links import LINKS
from fvicm_sm._typing import Bools, Floats

# A perfect fit gets this trace of error, so that it has standard errors.
_LEAST_DISPERSION = 1e-14
# A fitted mean this near to the edge of its range stands for an infinite estimate.
_EDGE = 1e-10

# Fits straight lines in a family. It returns their means, and the squared Pearson residuals.
LinesFitter = Callable[["Family"], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Family:
    """An outcome's distribution, with the name of its `link` and any `parameter` of its variance.

    The class's `name` is that of its statsmodels family, and its first of `links` is the default.
    """

    link: str = "Identity"
    parameter: float | None = None

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]] = ("Log",)
    # statsmodels' keyword for the parameter, and the summary's label.
    parameter_keyword: ClassVar[str | None] = None
    parameter_label: ClassVar[str] = ""
    # Whether the reported scale is estimated, and not fixed at 1.
    has_free_scale: ClassVar[bool] = True
    takes_booleans: ClassVar[bool] = True
    is_binary: ClassVar[bool] = False
    # Whether the rows are pieces of follow-up, which stop at an event.
    is_survival: ClassVar[bool] = False
    mean_name: ClassVar[str] = "mean"

    @cached_property
    def statsmodels(self) -> Any:
        """The statsmodels family."""
        from statsmodels.genmod import families  # slow to load, and a Gaussian does without it

        keywords = {}
        if self.parameter_keyword and self.parameter is not None:
            keywords[self.parameter_keyword] = self.parameter
        with warnings.catch_warnings():  # it frowns on a binomial's log link
            warnings.simplefilter("ignore")
            return getattr(families, self.name)(getattr(families.links, self.link)(), **keywords)

    # The mean and the variance

    @property
    def is_identity(self) -> bool:
        return LINKS[self.link].is_identity

    def mean(self, eta: Floats) -> Floats:
        return LINKS[self.link].mean(eta)

    def mean_derivative(self, eta: Floats) -> Floats:
        """Return the derivative of the mean with respect to the linear predictor."""
        return LINKS[self.link].mean_derivative(eta)

    def deviation(self, mean: Floats) -> Floats:
        """Return the square root of the variance function."""
        return np.sqrt(self.statsmodels.variance(mean))

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        """Return each row's unit deviance."""
        return self.statsmodels.resid_dev(outcome, mean) ** 2

    def dispersion(self, residuals: Floats, n_params: int, mean: Floats) -> float:
        """Estimate the working dispersion from Pearson residuals."""
        estimate = float(residuals @ residuals) / max(len(residuals) - n_params, 1)
        return max(estimate, _LEAST_DISPERSION * self._dispersion_unit(mean))

    def _dispersion_unit(self, mean: Floats) -> float:
        """Return a size that changes with the outcome's units as the dispersion does."""
        return 1.0

    def starting_predictor(self, outcome: Floats) -> Floats:
        """Return a linear predictor for the first step of a fit."""
        mean = self.statsmodels.starting_mu(outcome)
        return np.log(mean) if self.link == "Log" else self.statsmodels.link(mean)

    def with_estimated_parameter(self, fit_lines: LinesFitter) -> "Family":
        """Return the family with its parameter, if that was left for the data to settle."""
        return self

    # Events

    def events(self, outcome: Floats) -> Bools | None:
        """Mark the rows that hold the information, if it can be scarce."""
        return None

    def n_events(self, outcome: Floats) -> float:
        """Count the rows with events. A continuous outcome is never short of them."""
        events = self.events(outcome)
        return np.inf if events is None else float(np.count_nonzero(events))

    def is_separated(self, eta: Floats) -> bool:
        """Tell whether fitted means sit on the edge of the outcome's range."""
        return False

    # Checks

    def check_outcome(self, name: str, outcome: Floats) -> None:
        """Raise if the outcome has values that the family cannot take."""

    def _refuse(self, name: str, values: Floats, demand: str) -> None:
        if len(values):
            raise ValueError(
                f"The outcome '{name}' has {len(values):,} values such as {values[0]:g}, "
                f"but the {self.name} family needs values {demand}."
            )

    def caution(self, eta: Floats) -> str | None:
        """Say what is amiss with a fitted linear predictor, if anything."""
        return None

    # Labels

    @property
    def label(self) -> str:
        return f"{self.name} ({self.link.lower()})"

    @property
    def predictor_name(self) -> str:
        """What the linear predictor is, such as "log odds". It is empty for the identity."""
        return LINKS[self.link].quantity

    @property
    def ratio_name(self) -> str | None:
        """What the exponential of an effect is, if it is anything."""
        return "ratio of means" if self.link == "Log" else None


class Gaussian(Family):
    name = "Gaussian"
    links = ("Identity", "Log")

    def deviation(self, mean: Floats) -> Floats:
        return np.ones(len(mean))

    def _dispersion_unit(self, mean: Floats) -> float:
        # Under the identity link the outcome is standardised.
        return 1.0 if self.is_identity else float(np.mean(mean**2))

    def starting_predictor(self, outcome: Floats) -> Floats:
        if self.is_identity:
            return (outcome + outcome.mean()) / 2
        return super().starting_predictor(np.maximum(outcome, 0))

    def check_outcome(self, name: str, outcome: Floats) -> None:
        if not self.is_identity and outcome.mean() <= 0:
            raise ValueError(f"The outcome '{name}' needs a mean above 0 for a log link. Use none.")


class Binomial(Family):
    name = "Binomial"
    links = ("Logit", "Probit", "Log", "CLogLog")
    has_free_scale = False
    is_binary = True
    mean_name = "risk"
    # A log link can pass a risk of 1, where the variance would give a row infinite weight.
    _LEAST_COMPLEMENT = 0.02
    # A spline's end may carry this share of the rows past 1, without the link being at fault.
    _FEW_ROWS = 0.01

    def deviation(self, mean: Floats) -> Floats:
        if self.link == "Log":
            return np.sqrt(mean * np.maximum(1 - mean, self._LEAST_COMPLEMENT))
        return super().deviation(mean)

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        return super().deviance(outcome, np.clip(mean, _EDGE, 1 - _EDGE))

    def dispersion(self, residuals: Floats, n_params: int, mean: Floats) -> float:
        return 1.0

    def events(self, outcome: Floats) -> Bools:
        """Mark the rarer of the two results."""
        return outcome > 0 if outcome.mean() <= 0.5 else outcome < 1

    def is_separated(self, eta: Floats) -> bool:
        mean = self.mean(eta)
        distance = mean if self.link == "Log" else np.minimum(mean, 1 - mean)
        return bool(distance.min(initial=1) < _EDGE)

    def check_outcome(self, name: str, outcome: Floats) -> None:
        outside = outcome[(outcome < 0) | (outcome > 1)]
        self._refuse(name, outside, "from 0 to 1. Recode it, or for counts use Poisson")

    def caution(self, eta: Floats) -> str | None:
        if self.link != "Log" or np.mean(eta > 0) <= self._FEW_ROWS:
            return None
        return (
            f"{np.sum(eta > 0):,} fitted risks are above 1, which a log link allows. Use the "
            "logit link and effect(scale='mean'), or the Poisson family for risk ratios."
        )

    @property
    def ratio_name(self) -> str | None:
        names = {"Logit": "odds ratio", "Log": "risk ratio", "CLogLog": "hazard ratio"}
        return names.get(self.link)


class _NonNegative(Family):
    """An outcome of zeros and positive values, in which the positive ones are the events."""

    def events(self, outcome: Floats) -> Bools:
        return outcome > 0

    def is_separated(self, eta: Floats) -> bool:
        return bool(self.mean(eta).min(initial=1) < _EDGE)

    def check_outcome(self, name: str, outcome: Floats) -> None:
        demand = "of 0 or more. Correct them, or use the Gaussian family"
        self._refuse(name, outcome[outcome < 0], demand)


class Poisson(_NonNegative):
    name = "Poisson"
    has_free_scale = False

    @property
    def ratio_name(self) -> str:
        return "rate ratio"


class ProportionalHazards(Poisson):
    """Cox's model, whose pieces of follow-up are Poisson rows with the log hazard for an offset."""

    name = "Cox"
    is_survival = True

    @cached_property
    def statsmodels(self) -> Any:
        return Poisson("Log").statsmodels

    def dispersion(self, residuals: Floats, n_params: int, mean: Floats) -> float:
        # An early event has a huge Pearson residual, whatever the model.
        return 1.0

    @property
    def label(self) -> str:
        return "Proportional hazards"

    @property
    def predictor_name(self) -> str:
        return "log hazard"

    @property
    def ratio_name(self) -> str:
        return "hazard ratio"


class NegativeBinomial(Poisson):
    """The variance is mu + alpha mu^2. Alpha sets the rows' weights, and never the validity."""

    name = "NegativeBinomial"
    parameter_keyword = "alpha"
    parameter_label = "Alpha"
    # From as good as Poisson to beyond any real counts.
    _LEAST_ALPHA = 1e-6
    _MOST_ALPHA = 1e4

    def __init__(self, link: str = "Log", parameter: float | None = None) -> None:
        if parameter is not None and not 0 < parameter < np.inf:
            raise ValueError(f"The negative binomial's alpha must be above 0, not {parameter}.")
        super().__init__(link, parameter)

    def with_estimated_parameter(self, fit_lines: LinesFitter) -> Family:
        """Give the Pearson residuals a mean square of 1, around a Poisson fit."""
        if self.parameter is not None:
            return self
        from scipy.optimize import brentq

        mean, squares = fit_lines(Poisson("Log"))

        def excess(alpha: float) -> float:
            return float(np.mean(squares / (1 + alpha * mean))) - 1

        if excess(self._LEAST_ALPHA) <= 0:
            return replace(self, parameter=self._LEAST_ALPHA)
        if excess(self._MOST_ALPHA) >= 0:
            return replace(self, parameter=self._MOST_ALPHA)
        return replace(self, parameter=float(brentq(excess, self._LEAST_ALPHA, self._MOST_ALPHA)))


class Tweedie(_NonNegative):
    """The variance is scale * mu^power: exact zeros and skewed amounts, such as costs or doses.

    Like any working variance, the power sets the rows' weights, and never the validity.
    """

    name = "Tweedie"
    parameter_keyword = "var_power"
    parameter_label = "Variance power"
    takes_booleans = False
    # Midway between the Poisson's variance and the gamma's.
    _DEFAULT_POWER = 1.5

    def __init__(self, link: str = "Log", parameter: float | None = None) -> None:
        power = self._DEFAULT_POWER if parameter is None else parameter
        if not 1 <= power <= 2:
            raise ValueError(f"The Tweedie's variance power must be from 1 to 2, not {power:g}.")
        super().__init__(link, power)

    def _dispersion_unit(self, mean: Floats) -> float:
        return float(np.mean((mean / self.deviation(mean)) ** 2))

    def is_separated(self, eta: Floats) -> bool:
        # An amount has units, so its edge is relative to the largest mean.
        return super().is_separated(eta - eta.max(initial=-np.inf))


class Gamma(Family):
    name = "Gamma"
    takes_booleans = False

    def check_outcome(self, name: str, outcome: Floats) -> None:
        demand = "above 0. Correct them, or use the Poisson family"
        self._refuse(name, outcome[outcome <= 0], demand)


FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        Gaussian,
        Binomial,
        Poisson,
        NegativeBinomial,
        Tweedie,
        Gamma,
        ProportionalHazards,
    )
}
