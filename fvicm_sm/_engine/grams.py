"""A large nuisance's Gram matrix, whose costly part is made only once for all the null models."""

from collections import defaultdict
from typing import Any

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns, Stored
from fvicm_sm._engine.correlation import Correlation
from fvicm_sm._typing import Floats

_ROUNDING = 1e-13


def gram_by_parts(columns: Columns, root_weights: Floats, correlation: Correlation) -> Floats:
    """Return X'S R^-1 S X, where S is the diagonal of the `root_weights`."""
    parts = columns.parts
    widest = max(parts, key=lambda each: each.width)
    if not isinstance(widest, Stored):
        return _gram(columns * root_weights, correlation)
    is_own = np.repeat([each is widest for each in parts], [each.width for each in parts])
    gram = np.empty((len(is_own), len(is_own)))
    gram[np.ix_(is_own, is_own)] = _remembered_gram(widest, root_weights, correlation)
    if others := [each for each in parts if each is not widest]:
        cross = _cross(columns, Columns.of(columns.clusters, *others), root_weights, correlation)
        gram[:, ~is_own] = cross
        gram[~is_own] = cross.T
    return gram


def bordered(
    known: Floats, columns: Columns, last: Columns, root_weights: Floats, correlation: Correlation
) -> Floats:
    """Return the same, given the Gram matrix that is `known` for all but the `last` columns."""
    cross = _cross(columns, last, root_weights, correlation)
    return np.hstack([np.vstack([known, cross[: len(known)].T]), cross])


def _cross(left: Columns, right: Columns, root_weights: Floats, correlation: Correlation) -> Floats:
    return left.dot((right * root_weights).map(correlation.solve) * root_weights)


def _gram(columns: Columns, correlation: Correlation) -> Floats:
    return np.sum([correlation.gram(columns[b], b) for b in columns.clusters.blocks], axis=0)


def _remembered_gram(columns: Stored, root_weights: Floats, correlation: Correlation) -> Floats:
    """Reuse an earlier one's pieces if only the dispersion and rho differ.

    Under an identity link that is always so. Under others, it is so for each model that starts
    from the straight lines, whose pieces come first and are kept.
    """
    scale = root_weights.mean()
    shape = root_weights / scale
    for structure, earlier_shape, pieces in columns.grams:
        if structure is type(correlation) and np.abs(shape - earlier_shape).max() < _ROUNDING:
            return scale**2 * correlation.from_pieces(pieces)
    pieces = _pieces(columns * shape, correlation)
    columns.grams = (*columns.grams[:1], (type(correlation), shape, pieces))
    return scale**2 * correlation.from_pieces(pieces)


def _pieces(columns: Columns, correlation: Correlation) -> dict[int, Floats]:
    totals: dict[int, Any] = defaultdict(float)
    for block in columns.clusters.blocks:
        for key, piece in correlation.gram_pieces(columns[block], block).items():
            totals[key] += piece
    return dict(totals)
