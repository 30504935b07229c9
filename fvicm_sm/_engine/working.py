"""The weighted least-squares problem that approximates the model near a predictor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.linalg import inverse, join, scale_rows
from fvicm_sm._engine.newton import LOOSE, minimise
from fvicm_sm._engine.predictor import Curve, Parameters
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.splines import Shape, Spline
from fvicm_sm._engine.weighting import Weighting, WorkingCovariance
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class WorkingProblem:
    """Regress `response` on columns times `slope`, both (n,), under `weighting`.

    `eta`, (n,), is the predictor that the model was expanded around.
    """

    weighting: Weighting
    eta: Floats
    response: Floats
    slope: Floats

    @classmethod
    def at(cls, weighting: Weighting, eta: Floats) -> "WorkingProblem":
        slope = weighting.slope(eta)
        response = weighting.residuals(eta) + slope * (eta - weighting.sample.offset)
        return cls(weighting, eta, response, slope)

    @classmethod
    def from_straight_lines(cls, sample: Sample) -> "WorkingProblem":
        """Expand around the GLM in which every curve is a straight line."""
        columns = join(*(term.straight_lines() for term in sample.terms), sample.linear)
        eta = sample.family.starting_predictor(sample.outcome)
        slopes = inverse(columns.T @ columns) @ ((eta - sample.offset) @ columns)
        flat = replace(sample, terms=(), linear=columns)
        fit = minimise(flat, Parameters((), slopes), WorkingCovariance.of, 0.0, 5, 100 * LOOSE)
        return cls.at(fit.weighting, fit.predictor.eta).on(sample)

    def on(self, sample: Sample) -> "WorkingProblem":
        """Keep the response and weights, for other terms and linear columns."""
        return replace(self, weighting=replace(self.weighting, sample=sample))

    def transform(self, columns: Floats) -> Floats:
        """Weigh columns of the linear predictor, so that ordinary least squares applies."""
        return self.weighting.root(scale_rows(columns, self.slope))

    def fit_curves(
        self, loadings: Sequence[Floats], shapes: Sequence[Shape], placement: str
    ) -> Parameters:
        """Place the knots for these loadings, and solve for all the other parameters."""
        sample = self.weighting.sample
        curves, columns = [], []
        for term, direction, shape in zip(sample.terms, loadings, shapes, strict=True):
            index = term.exposures @ direction
            spline = Spline.place(shape, index, placement)
            curves.append(Curve(direction, spline, np.zeros(shape.n_coefficients)))
            columns.append(scale_rows(spline.basis(index), term.multiplier))
        zero = Parameters(tuple(curves), np.zeros(sample.linear.shape[1]))
        design, free = self.transform(join(*columns, sample.linear)), ~zero.is_tangent
        gram = design.T @ design
        # A slight ridge tames knots that few rows reach.
        gram += np.diag(1e-3 * zero.is_knot[free])
        step = np.zeros(len(free))
        step[free] = inverse(gram) @ (self.weighting.root(self.response) @ design)
        return zero.moved(step)
