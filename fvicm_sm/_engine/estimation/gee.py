"""The weighted least-squares problem that approximates the model near a predictor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse, join, products, scale_rows
from fvicm_sm._engine.estimation.moments import Weighting, WorkingCovariance
from fvicm_sm._engine.estimation.newton import LOOSE, minimise
from fvicm_sm._engine.predictor import Curve, Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.splines import Shape, Spline
from fvicm_sm._typing import Floats

_FAR_WORSE = 10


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
        slopes = inverse(products(columns)) @ ((eta - sample.offset) @ columns)
        flat = replace(sample, terms=(), linear=columns)
        start = Predictor(flat, Parameters((), slopes))
        fit = minimise(start, partial(WorkingCovariance.of, flat), 0.0, 5, 100 * LOOSE)
        return cls.at(fit.weighting, fit.predictor.eta).on(sample)

    def on(self, sample: Sample) -> "WorkingProblem":
        """Keep the response and weights, for other terms and linear columns."""
        return replace(self, weighting=replace(self.weighting, sample=sample))

    @cached_property
    def weighed_response(self) -> Floats:
        return self.weighting.weigh(self.response)

    def transform(self, columns: Floats) -> Floats:
        """Weigh columns of the linear predictor, so that ordinary least squares applies."""
        return self.weighting.root(scale_rows(columns, self.slope))

    def fit_curves(
        self, loadings: Sequence[Floats], shapes: Sequence[Shape], placement: str
    ) -> Predictor:
        """Place the knots for these loadings, and solve for all the other parameters."""
        sample = self.weighting.sample
        curves = []
        for term, direction, shape in zip(sample.terms, loadings, shapes, strict=True):
            spline = Spline.place(shape, term.exposures @ direction, placement)
            curves.append(Curve(direction, spline, np.zeros(shape.n_coefficients)))
        zero = Predictor(sample, Parameters(tuple(curves), np.zeros(sample.linear.shape[1])))
        pairs = zip(zero.bases, sample.terms, strict=True)
        columns = [scale_rows(basis, term.multiplier * self.slope) for basis, term in pairs]
        design = join(*columns, scale_rows(sample.linear, self.slope))
        free = ~zero.parameters.is_tangent
        # A slight ridge tames knots that few rows reach.
        gram = self.weighting.gram(design) + np.diag(1e-3 * zero.parameters.is_knot[free])
        precision, step = inverse(gram), np.zeros(len(free))
        step[free] = precision @ (self.weighed_response @ design)
        if not self._overshoots(start := zero.with_coefficients(step)):
            return start
        # Fall back toward the curves that are nearest to the present predictor.
        nearest, present = np.zeros(len(free)), self.slope * (self.eta - sample.offset)
        nearest[free] = precision @ (self.weighting.weigh(present) @ design)
        for share in 0.5 ** np.arange(1, 12):
            start = zero.with_coefficients(nearest + share * (step - nearest))
            if not self._overshoots(start):
                break
        return start

    def _overshoots(self, start: Predictor) -> bool:
        """A linearised link can throw a spline far past an event in a thin tail.

        The dispersion then explodes, and every later step looks small beside its standard error.
        """
        sample = self.weighting.sample
        if sample.family.is_identity:
            return False
        means = map(sample.family.mean, (self.eta, start.eta))
        before, after = (np.sum(((sample.outcome - m) / sample.deviation(m)) ** 2) for m in means)
        return bool(after > _FAR_WORSE * before)
