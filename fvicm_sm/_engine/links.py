"""Link functions: the mean as a function of the linear predictor, and what effects are called."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Link:
    """The statsmodels link of this `name`.

    Outside the `bounds` of the linear predictor a mean overflows, or a probability rounds to 0 or
    1. `quantity` says what the linear predictor is, as in "log odds".
    """

    name: str
    bounds: tuple[float, float] = (-np.inf, np.inf)
    quantity: str = ""

    @property
    def is_identity(self) -> bool:
        return self.name == "Identity"

    @cached_property
    def statsmodels(self) -> Any:
        from statsmodels.genmod import families  # slow to load, and the identity does without it

        return getattr(families.links, self.name)()

    def mean(self, eta: Floats) -> Floats:
        return eta if self.is_identity else self.statsmodels.inverse(self._bounded(eta))

    def mean_derivative(self, eta: Floats) -> Floats:
        if self.is_identity:
            return np.ones(len(eta))
        return self.statsmodels.inverse_deriv(self._bounded(eta))

    def _bounded(self, eta: Floats) -> Floats:
        low, high = self.bounds
        return np.maximum(np.minimum(eta, high), low)  # quicker than np.clip


LINKS = {
    link.name: link
    for link in (
        Link("Identity"),
        Link("Logit", (-30.0, 30.0), "log odds"),
        Link("Probit", (-7.5, 7.5), "probit"),
        Link("Log", (-100.0, 100.0), "log mean"),
        Link("CLogLog", (-30.0, 3.4), "log hazard"),
    )
}
