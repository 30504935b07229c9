"""Allow for a bend too weak to detect, in the curves that were left open and came out straight.

Each gets two more columns, which need no search: its modifier times the square of its own index,
and of the exposures' first principal component. One linear step estimates that wider model. The
line remains the estimate, and the wider model gives its intervals, as in the robust bias
correction of Calonico, Cattaneo and Titiunik (2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import scale_rows
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters
from fvicm_sm._engine.sample import Term
from fvicm_sm._engine.splines import LINE, OUTLYING
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class WiderModel:
    """The fit with q squares more, along each curve's `directions`: (2, p), or (0, p) if none.

    `step`, (k + q,), leads to it from the estimate, in the free coordinates and then the squares'
    coefficients. `covariance` is theirs.
    """

    directions: tuple[Floats, ...]
    step: Floats
    covariance: Floats


def square_directions(
    terms: Sequence[Term], parameters: Parameters, options: Options
) -> tuple[Floats, ...]:
    """Return each curve's directions to square. A line that was asked for is taken on trust."""
    return tuple(
        np.array([curve.loadings, term.principal_component[0]])
        if degree is None and curve.spline.shape == LINE
        else np.empty((0, len(curve.loadings)))
        for term, curve, degree in zip(terms, parameters.curves, options.degree, strict=True)
    )


def squares(clusters: Clusters, terms: Sequence[Term], directions: Sequence[Floats]) -> Columns:
    """Return the wider model's further columns: (n, q)."""
    pairs = zip(terms, directions, strict=True)
    columns = (scale_rows(_square(term.exposures @ d.T), term.multiplier) for term, d in pairs)
    return Columns.of(clusters, *columns)


def _square(index: Floats) -> Floats:
    """Go on in a straight line beyond two SDs, so that outliers do not decide the bend (Huber)."""
    return index**2 - np.maximum(np.abs(index) - OUTLYING, 0) ** 2
