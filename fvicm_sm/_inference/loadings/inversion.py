"""From a loading's restricted fits to p-values, at those values and between them."""

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy import special

from fvicm_sm._engine.directions.bound import search_pvalue
from fvicm_sm._fitted.evidence import Profile, between_nodes
from fvicm_sm._typing import Floats

_STRAY_SHARE = 0.1
_STRAIGHT_SHARE = 0.4


@dataclass(frozen=True)
class Restricted:
    """Fits with a loading held at each of m `values`. Each field is (m,).

    `z` is the score statistic, which the restriction's bend can lower by as much as `bias`.
    `straight` tests a straight line in the same direction. `gain` is the chi-squared by which a
    fit beats a flat curve, and `deficit` that by which the best fit beats it.
    """

    values: Floats
    z: Floats
    bias: Floats
    straight: Floats
    gain: Floats
    deficit: Floats

    def pvalues(self, n_exposures: int, n_columns: int) -> Floats:
        """Return each value's p-value, from three tests that share alpha.

        The score does most of the work. It has no power if the restricted curve is only noise,
        as when one exposure is the whole index, and a straight line's test then takes a part.
        It is also zero at the worst direction, which the deficit rejects.
        """
        corrected = self.z + self.bias
        z = np.where(self.z * corrected > 0, np.minimum(np.abs(self.z), np.abs(corrected)), 0)
        line = 2 * special.ndtr(np.abs(self.bias) - np.abs(self.straight))
        # The share depends on the restricted fit alone, and not on the columns tested.
        is_noise = np.clip(20 * search_pvalue(self.gain, n_exposures - 1, n_columns), 1e-12, 1)
        share = _STRAIGHT_SHARE * np.sqrt(is_noise)
        score = 2 * special.ndtr(-z) / (1 - _STRAY_SHARE - share)
        stray = search_pvalue(self.deficit, n_exposures, n_columns) / _STRAY_SHARE
        return np.minimum(np.min([score, line / share, stray], axis=0), 1)

    def profile(self, limits: Floats, n_exposures: int, n_columns: int) -> Profile:
        """Interpolate between ascending values, and out to the loading's two `limits`."""
        columns = astuple(replace(self, deficit=np.sqrt(self.deficit)))
        dense = Restricted(*between_nodes(limits, *columns))
        dense = replace(dense, deficit=dense.deficit**2)
        return Profile.of(dense.values, dense.pvalues(n_exposures, n_columns))
