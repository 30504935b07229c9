"""From a loading's restricted fits to p-values, and to the interval of values not rejected."""

from dataclasses import astuple, replace

import numpy as np
from scipy import special

from fvicm_sm._fitted.evidence import Profile
from fvicm_sm._inference.search_bound import search_pvalue
from fvicm_sm._typing import Floats

_STRAY_SHARE = 0.1
_STRAIGHT_SHARE = 0.4
_STEPS = 200


def pvalues(profile: Profile, n_exposures: int, n_columns: int) -> Floats:
    """Return each value's p-value, from three tests that share alpha.

    The score does most of the work. It has no power if the restricted curve is only noise,
    as when one exposure is the whole index, and a straight line's test then takes a part.
    It is also zero at the worst direction, which the deficit rejects.
    """
    corrected = profile.z + profile.bias
    z = np.where(profile.z * corrected > 0, np.minimum(np.abs(profile.z), np.abs(corrected)), 0)
    score = np.minimum(2 * special.ndtr(-z), np.exp(-(z**2 + profile.outward**2) / 2))
    line = 2 * special.ndtr(np.abs(profile.bias) - np.abs(profile.straight))
    # The share depends on the restricted fit alone, and not on the columns tested.
    is_noise = np.sqrt(
        np.clip(20 * search_pvalue(profile.gain, n_exposures - 1, n_columns), 1e-12, 1)
    )
    share = _STRAIGHT_SHARE * is_noise
    stray = search_pvalue(profile.deficit, n_exposures, n_columns)
    shared = (score / (1 - _STRAY_SHARE - share), line / share, stray / _STRAY_SHARE)
    return np.minimum(np.min(shared, axis=0), 1)


def ends(profile: Profile, alpha: float, n_exposures: int, n_columns: int) -> Floats:
    """Return the least and greatest value not rejected, or nothing if all are."""
    angles = np.arcsin(profile.values)
    nodes = np.unique([-np.pi / 2 * (angles[0] < 0), *angles, np.pi / 2])
    fine = np.interp(np.arange(_STEPS * (len(nodes) - 1) + 1) / _STEPS, range(len(nodes)), nodes)
    *linear, deficit = astuple(profile)[1:]
    dense = Profile(
        np.sin(fine), *(np.interp(fine, angles, each) for each in (*linear, deficit**0.5))
    )
    dense = replace(dense, deficit=dense.deficit**2)
    accepted = dense.values[pvalues(dense, n_exposures, n_columns) >= alpha]
    return accepted[[0, -1]] if len(accepted) else accepted
