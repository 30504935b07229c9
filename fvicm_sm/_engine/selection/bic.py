"""Choice of each curve's degree and knots by BIC, on one common set of moments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import inverse_root, join
from fvicm_sm._engine.estimation.forms import Moments
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.selection.support import Support
from fvicm_sm._engine.splines import LINE, Shape, Spline
from fvicm_sm._typing import Floats

# Smallest first. Broken lines are left out: their loadings have no smooth optimum.
_SHAPES = ((1, 0), (2, 0), (3, 0), (2, 1), (4, 0), (3, 1), (2, 2), (4, 1), (3, 2), (3, 3))
# More knots, and the number of subjects from which they are tried.
_LARGE_SHAPES = {(3, 5): 1_000, (3, 8): 5_000}
# C is singular with one subject a moment, and too noisy to rank shapes with under two.
_SUBJECTS_PER_MOMENT = 2


@dataclass(frozen=True)
class Candidate:
    """One row of the selection table."""

    curve: int
    degree: int
    n_knots: int
    n_params: int
    qif: float
    bic: float

    @classmethod
    def of(cls, curve: int, shape: Shape, size: int, qif: float, n_subjects: int) -> "Candidate":
        return cls(curve, *shape, size, qif, qif + size * float(np.log(n_subjects)))


def candidate_shapes(
    support: Support, degrees: Sequence[int | None], knots: Sequence[int | None]
) -> list[list[Shape]]:
    """List each curve's candidates, smallest first, as far as the data can carry them."""
    large = [shape for shape, subjects in _LARGE_SHAPES.items() if support.n_subjects >= subjects]
    candidate_sets = []
    for term, (degree, n_knots) in enumerate(zip(degrees, knots, strict=True)):
        candidate_set = [
            Shape(q if degree is None else degree, k if n_knots is None else n_knots)
            for q, k in (*_SHAPES, *large)
            if degree or q > 1 or not n_knots
        ]
        candidate_set = sorted(dict.fromkeys(candidate_set), key=lambda shape: shape.n_coefficients)
        # A curve through every distinct row would leave its loadings undetermined.
        patterns = support.patterns[term]
        if support.n_exposures[term] > 1:
            patterns -= 1
        candidate_sets.append(candidate_set[:1])
        for shape in candidate_set[1:]:
            size = support.n_params(term, shape)
            if size <= patterns and _carries(support, support.carriers[term], size, [shape]):
                candidate_sets[-1].append(shape)
    while True:
        largest = [candidate_set[-1] for candidate_set in candidate_sets]
        if _carries(support, support.n_subjects, support.n_total(largest), largest):
            return candidate_sets
        choices = [
            candidate_set for candidate_set in reversed(candidate_sets) if len(candidate_set) > 1
        ]
        if not choices:
            return candidate_sets
        max(choices, key=lambda candidate_set: candidate_set[-1].n_coefficients).pop()


def _carries(support: Support, n_subjects: int, n_params: int, shapes: Sequence[Shape]) -> bool:
    """Tell whether there are enough subjects for these shapes.

    A parabola needs none to spare, since a forced line would miss any nonlinearity.
    """
    n_moments = support.n_bases * n_params
    if all(shape.n_coefficients <= 3 for shape in shapes):
        return n_subjects > n_moments
    return n_subjects >= _SUBJECTS_PER_MOMENT * n_moments


def judge_candidates(
    moments: Moments, largest: Predictor, candidate_sets: Sequence[Sequence[Shape]], placement: str
) -> list[Candidate]:
    """Minimise the largest model's QIF under each candidate, linearised at that model.

    The other curves keep their largest size, and C comes from the largest model's
    residuals, so that misfit in a strong curve cannot hide a weak one.
    """
    working = moments.working
    clusters = largest.data.clusters
    jacobian = moments.root(largest.jacobian(working.root_weights))
    response = moments.root(working.response)
    table = []
    for curve_number, candidate_set in enumerate(candidate_sets):
        term = largest.data.terms[curve_number]
        tangent, spline = largest.parameters.layout[curve_number]
        row_factors = working.root_weights * term.multiplier
        # A straight line turns through the exposures themselves, whatever shape was fitted.
        straight = moments.root(largest.data.columns(term.exposures) * row_factors)
        straight = straight @ largest.parameters.curves[curve_number].tangent
        index = largest.indices[curve_number]
        splines = Spline.place_each(candidate_set, index, placement)
        # The powers are those of the highest degree, and each spline adds only its knots.
        parts: list[Callable[[Floats], Floats]] = [
            Spline(max(candidate_set).degree, np.empty(0)).basis
        ]
        parts += [partial(_knots, each) for each in splines if len(each.knots)]
        bases = Columns.of(clusters, *(Columns.apply(clusters, each, index) for each in parts))
        edges = np.cumsum(
            [max(candidate_set).degree + 1, *(shape.n_knots for shape in candidate_set[:-1])]
        )
        powers, *knots = np.split(moments.root(bases * row_factors), edges, axis=1)
        others = np.delete(jacobian, slice(tangent.start, spline.stop), axis=1)
        for shape, own in zip(candidate_set, knots, strict=True):
            turning = straight if shape == LINE else jacobian[:, tangent]
            design = join(others, turning, powers[:, : shape.degree + 1], own)
            explained = (response @ design) @ inverse_root(design.T @ design)
            qif = max(float(response @ response - explained @ explained), 0.0)
            table.append(Candidate.of(curve_number, shape, design.shape[1], qif, len(clusters)))
    return table


def _knots(spline: Spline, index: Floats) -> Floats:
    return spline.basis(index)[:, spline.degree + 1 :]


def best_shapes(table: Sequence[Candidate], n_curves: int) -> list[Shape]:
    """Return each curve's lowest BIC. Rounding lets the first of equivalent candidates win."""
    best = [
        min((row for row in table if row.curve == curve), key=lambda row: round(row.bic, 4))
        for curve in range(n_curves)
    ]
    return [Shape(row.degree, row.n_knots) for row in best]
