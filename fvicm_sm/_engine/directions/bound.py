"""How much of pure noise a curve can fit when it may choose its direction.

The curves of all directions form a smooth set among the unit vectors. Hotelling's and Weyl's
tube formula gives the tail of the largest chi-squared from its volume, here for normal exposures.
"""

from typing import Any

import numpy as np
from scipy import special

from fvicm_sm._typing import Floats

# A curve is more than noise if a search finds as much this rarely.
NOISE_LEVEL = 0.05


def search_pvalue(reduction: float | Floats, n_exposures: int, n_columns: int) -> Floats:
    """Return the chance of as much in noise, for a curve of `n_columns` and a constant."""
    df, multiple = _reference(n_exposures, n_columns)
    return np.minimum(multiple * special.chdtrc(df, reduction), 1)


def search_quantile(alpha: Any, n_exposures: int, n_columns: int) -> Any:
    """Return the reduction that noise exceeds with probability `alpha`."""
    df, multiple = _reference(n_exposures, n_columns)
    return special.chdtri(df, alpha / multiple)


def _reference(n_exposures: int, n_columns: int) -> tuple[int, float]:
    df = n_exposures - 1 + n_columns
    # The k-th orthogonal polynomial of an index changes sqrt(k) times as fast as the index turns.
    speed = (n_exposures - 1) / 2 * np.log((n_columns + 1) / 2)
    volume = _log_sphere(n_exposures) - np.log(2) + _log_sphere(n_columns) + speed
    return df, float(np.exp(np.clip(volume - _log_sphere(df), 0, 600)))


def _log_sphere(dimension: int) -> float:
    """Return the log of the area of the unit sphere in this many dimensions."""
    return float(np.log(2) + dimension / 2 * np.log(np.pi) - special.gammaln(dimension / 2))
