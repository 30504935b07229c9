"""The values at which a modifier's effect is given, and the steps of modifiers and exposures."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fvicm_sm._design.weights import observed_quantile, quantiles
from fvicm_sm._typing import Floats

# Imputed dosages come this near to the genotypes that occur.
_NEARLY = 0.05
_ROUNDING = 1e-9


@dataclass(frozen=True)
class ModifierValues:
    """A few `values` of a modifier within its data, and the `start` and `width` of its usual step.

    No step ends above `top`. One unit may be more than the data spans, and is then a rate.
    """

    values: Floats
    start: float
    width: float
    top: float

    @classmethod
    def of(cls, column: Floats, weights: Floats | None) -> "ModifierValues":
        distinct = np.unique(column)
        low, high = distinct[[0, -1]]
        if len(distinct) <= 3:
            return cls(distinct, low, min(high - low, 1), high)
        whole = np.array([g for g in (0.0, 1.0, 2.0) if low - _NEARLY <= g <= high + _NEARLY])
        if low >= 0 and high <= 2 and len(whole) > 1:  # a dosage, or a share
            return cls(whole, whole[0], 1, whole[-1])
        lower, median, upper = quartiles = quantiles(column, [0.25, 0.5, 0.75], weights)
        if high - low < 1:
            return cls(np.unique(quartiles), median, upper - lower or high - low, high)
        return cls(np.unique(quartiles), median, 1, high if np.all(distinct % 1 == 0) else np.inf)

    def step(self, start: Floats | None = None) -> tuple[Any, float]:
        """Return where to step from, and how far. A start that is beyond the data was meant so."""
        wanted = self.start if start is None else start
        inside = np.minimum(wanted, self.top - self.width)
        return np.where(wanted > self.top, wanted, inside), self.width


def windows(column: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Return a lower and a higher value for each row, an interquartile range apart.

    They lie either side of the row's own value, and are moved to values that were observed. So
    every term of the formula is defined at both, and one that is a step function still changes.
    """
    seen = np.unique(column)
    lower, upper = (observed_quantile(column, level, weights) for level in (0.25, 0.75))
    width = upper - lower or column.std()
    low = np.clip(column - width / 2, seen[0], seen[-1] - width)
    below = np.searchsorted(seen, low + _ROUNDING * width, "right") - 1
    above = np.searchsorted(seen, low + width - _ROUNDING * width)
    return seen[below], seen[above]
