"""Answers that need the data, in the form in which a fit keeps them once that is gone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fvicm_sm._typing import Bools, Floats

_STEPS = 200


@dataclass(frozen=True)
class Profile:
    """The `pvalues` of some ascending `values` of one loading, which give any interval's ends.

    No interval goes below `least`.
    """

    values: Floats
    pvalues: Floats
    least: float = -1.0

    @classmethod
    def of(cls, values: Floats, pvalues: Floats) -> "Profile":
        """Keep only the values that end the interval of some confidence level."""
        rising, falling = (np.maximum.accumulate(each) for each in (pvalues, pvalues[::-1]))
        is_end = (np.diff(rising, prepend=0) > 0) | (np.diff(falling, prepend=0) > 0)[::-1]
        return cls(values[is_end], pvalues[is_end])

    def __neg__(self) -> "Profile":
        return Profile(-self.values[::-1], self.pvalues[::-1])

    def ends(self, alpha: float) -> Floats:
        """Return the least and greatest value not rejected, or nothing if all are."""
        accepted = self.values[self.pvalues >= alpha]
        return accepted[[0, -1]] if len(accepted) else accepted


def between_nodes(limits: Floats, values: Floats, **statistics: Floats) -> dict[str, Any]:
    """Return a fine grid of a loading's `values`, and the statistics interpolated in its angle."""
    angles = np.arcsin(values)
    order = np.argsort(angles)
    nodes = np.unique([*np.arcsin(limits), *angles])
    fine = np.interp(np.arange(_STEPS * (len(nodes) - 1) + 1) / _STEPS, range(len(nodes)), nodes)
    dense = {name: np.interp(fine, angles[order], each[order]) for name, each in statistics.items()}
    return {"values": np.sin(fine), **dense}


@dataclass(frozen=True)
class CurveStrength:
    """How well the data identify a curve's direction.

    `signal` is the chi-squared by which the best curve, of `n_columns`, beats a constant.
    `optima`, (r, p), are the loadings of other local optima that fit about as well, with standard
    errors `optima_se`.
    """

    signal: float
    n_columns: int
    optima: Floats
    optima_se: Floats


@dataclass(frozen=True)
class Contrast:
    """m functions of the parameters: their `values`, (m,), and `gradient`, (m, k).

    `omitted`, (m,), is the squared bias from detail that BIC left out of the curves. `squares`,
    (m, q), is the gradient in the further coefficients of the fit's wider model, if it has one.
    """

    values: Floats
    gradient: Floats
    omitted: Floats
    squares: Floats | None = None


@dataclass(frozen=True)
class Trend:
    """A curve's best straight line: its slopes' `values` per unit, (p,), and their `covariance`.

    `iqr` is each exposure's interquartile range, or a binary one's range. One `is_lopsided` if a
    few subjects hold most of its variance. All are for the exposures' scores, if they have any.
    """

    values: Floats
    covariance: Floats
    iqr: Floats
    is_lopsided: Bools
    converged: bool


@dataclass(frozen=True)
class Finding:
    """The result of one `check` of one `curve`, with a `note` that says it in words."""

    check: str
    curve: int
    pvalue: float
    size: float
    is_flagged: bool
    note: str
