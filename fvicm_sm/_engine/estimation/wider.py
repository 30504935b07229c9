"""The wider model, whose intervals allow for a bend that a straight line leaves out.

A curve whose selected shape is a line gets two more columns, which need no search: its
modifier times the square of its own index, and of the exposures' first principal component. One
linear step estimates that model. The line remains the estimate, and the wider model gives its
intervals, as in the robust bias correction of Calonico, Cattaneo and Titiunik (2014).

A line that stands in for a nonlinear curve with a weakly identified direction gets two more
again: the square along that direction, and the cube of its own index.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Curve, Parameters
from fvicm_sm._engine.sample import Term
from fvicm_sm._engine.splines import LINE, OUTLYING
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Powers:
    """One curve's q further columns: `exponents`, (q,), of indices along `directions`, (q, p)."""

    directions: Floats
    exponents: Floats

    def __len__(self) -> int:
        return len(self.exponents)

    def __call__(self, exposures: Floats) -> Floats:
        """Return the columns. Squares are Huber's loss, linear beyond two SDs, to curb outliers."""
        indices = exposures @ self.directions.T
        squares = indices**2 - np.maximum(np.abs(indices) - OUTLYING, 0) ** 2
        # A cube that went on straight would be more like the line, and cost its precision.
        return np.where(self.exponents == 2, squares, indices**3)


@dataclass(frozen=True)
class WiderModel:
    """The fit with each curve's `powers` added, which are q columns in all.

    `step`, (k + q,), leads to it from the estimate, in the free coordinates and then the powers'
    coefficients. `covariance` is theirs.
    """

    powers: tuple[Powers, ...]
    step: Floats
    covariance: Floats


def further_powers(
    terms: Sequence[Term], parameters: Parameters, options: Options
) -> tuple[Powers, ...]:
    """Return each curve's columns in the wider model."""
    bends = options.doubtful_bends or (None,) * len(terms)
    return tuple(map(_powers_of, terms, parameters.curves, options.degree, bends))


def _powers_of(term: Term, curve: Curve, degree: int | None, bend: Floats | None) -> Powers:
    squared = [curve.loadings, term.principal_component[0]]
    if bend is not None:
        # A cube along the bend's own direction would be biased, since the search chose that.
        return Powers(np.array([*squared, bend, curve.loadings]), np.array([2, 2, 2, 3]))
    if degree is None and curve.spline.shape == LINE:
        return Powers(np.array(squared), np.array([2, 2]))
    # A line that was asked for is taken on trust.
    return Powers(np.empty((0, term.size)), np.empty(0))


def power_columns(clusters: Clusters, terms: Sequence[Term], powers: Sequence[Powers]) -> Columns:
    """Return the wider model's further columns: (n, q)."""
    pairs = zip(terms, powers, strict=True)
    columns = (
        Columns.apply(clusters, each, term.exposures) * term.multiplier for term, each in pairs
    )
    return Columns.of(clusters, *columns)
