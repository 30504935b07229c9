"""The order in which a guarded fit estimates its curves and covariates.

A curve would absorb the misfit of any whose multiplier is a factor of its own: G:t that of G and
of t, and each of them that of m0. So products come first, then single modifiers, and m0 last. A
covariate that holds a modifier, such as G:age, goes with that modifier's curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT, combine, join, scale_rows
from fvicm_sm._engine.predictor import Parameters
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Tier:
    """The `curves` that one stage estimates, and its `combinations`, (c, q), of the covariates.

    Together, all tiers' combinations are an orthonormal basis.
    """

    curves: tuple[int, ...]
    combinations: Floats

    def sample(self, whole: Sample, offset: Floats) -> Sample:
        """Return a sample of the tier's own terms and covariates."""
        terms = tuple(whole.terms[curve] for curve in self.curves)
        linear = whole.linear
        if whole.crossed or not self.combinations.size:
            linear = combine(linear, self.combinations)
        return replace(whole, terms=terms, linear=linear, offset=offset, crossed=None)

    def parameters(self, whole: Parameters) -> Parameters:
        """Return the tier's own parameters."""
        curves = tuple(whole.curves[curve] for curve in self.curves)
        return Parameters(curves, whole.slopes @ self.combinations)

    def embedding(self, whole: Parameters) -> Floats:
        """Return the map, (k, own k), from the tier's free coordinates to the whole model's."""
        identity = np.eye(len(whole.vector))
        places = [place for curve in self.curves for place in whole.layout[curve]]
        linear = identity[:, whole.slope_coordinates] @ self.combinations
        return np.hstack([*(identity[:, place] for place in places), linear])


def tiers_of(sample: Sample) -> list[Tier]:
    """Return the tiers in the order of their estimation. The last is m0's."""
    modifiers = range(1, len(sample.terms))
    orders = {curve: _order(sample.terms[curve], sample.terms[1:]) for curve in modifiers}
    identity = np.eye(sample.linear.shape[1])
    crossed = sample.crossed.columns if sample.crossed else np.empty(0, dtype=int)
    left: Floats = np.eye(len(crossed))
    tiers = []
    for order in sorted(set(orders.values()), reverse=True):
        curves = tuple(curve for curve in modifiers if orders[curve] == order)
        own, left = _split(_part_that_varies(sample, curves, is_last=order == 1), left)
        tiers.append(Tier(curves, identity[:, crossed] @ own))
    plain = np.delete(identity, crossed, axis=1)
    return [*tiers, Tier((0,), join(plain, identity[:, crossed] @ left))]


def _order(term: Term, modifiers: Sequence[Term]) -> int:
    """Return 1 for a single modifier, and for a product one more than its factors have."""
    factors = (other for other in modifiers if other.variables < term.variables)
    return 1 + max((_order(factor, modifiers) for factor in factors), default=0)


def _part_that_varies(sample: Sample, curves: Sequence[int], is_last: bool) -> Floats:
    """Return the part of the crossed covariates, (n, q), that these curves' modifiers move.

    The last modifiers' tier takes all that is left, such as the square of a modifier.
    """
    if sample.crossed is None:
        return sample.linear[:, :0]
    partners = sample.crossed.partners
    if is_last:
        return sample.linear[:, sample.crossed.columns] - partners[0]
    return np.sum([scale_rows(partners[c], sample.terms[c].multiplier) for c in curves], axis=0)


def _split(varying: Floats, combinations: Floats) -> tuple[Floats, Floats]:
    """Divide some combinations of columns into those that vary, and those that do not.

    A slope of age for each arm, say, is a common slope and the arms' departures from it.
    """
    columns = varying @ combinations
    sizes, axes = np.linalg.eigh(columns.T @ columns / len(columns))
    varies = sizes > NOTHING_LEFT
    return combinations @ axes[:, varies], combinations @ axes[:, ~varies]
