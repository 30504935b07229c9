"""From a loading's restricted fits to p-values, and to the interval of values not rejected."""

from dataclasses import astuple

import numpy as np
from scipy import special

from fvicm_sm._fitted.evidence import Profile
from fvicm_sm._inference.search_bound import search_pvalue
from fvicm_sm._typing import Floats

# The share of alpha that goes to rejecting values whose fit is plainly worse than the best.
_STRAY_SHARE = 0.1
_STEPS = 200


def pvalues(profile: Profile, n_exposures: int, n_columns: int) -> Floats:
    """Return each value's p-value. The score alone is zero at the worst direction too."""
    corrected = profile.z + profile.bias
    z = np.where(profile.z * corrected > 0, np.minimum(np.abs(profile.z), np.abs(corrected)), 0)
    score = np.minimum(2 * special.ndtr(-z), np.exp(-(z**2 + profile.outward**2) / 2))
    stray = search_pvalue(profile.deficit, n_exposures, n_columns)
    return np.minimum(np.minimum(score / (1 - _STRAY_SHARE), stray / _STRAY_SHARE), 1)


def ends(profile: Profile, alpha: float, n_exposures: int, n_columns: int) -> Floats:
    """Return the least and greatest value not rejected, or nothing if all are."""
    angles, z, bias, outward, deficit = np.arcsin(profile.values), *astuple(profile)[1:]
    nodes = np.unique([-np.pi / 2 * (angles[0] < 0), *angles, np.pi / 2])
    fine = np.interp(np.arange(_STEPS * (len(nodes) - 1) + 1) / _STEPS, range(len(nodes)), nodes)
    z, bias, outward, root = (
        np.interp(fine, angles, each) for each in (z, bias, outward, np.sqrt(deficit))
    )
    dense = Profile(np.sin(fine), z, bias, outward, root**2)
    accepted = dense.values[pvalues(dense, n_exposures, n_columns) >= alpha]
    return accepted[[0, -1]] if len(accepted) else accepted
