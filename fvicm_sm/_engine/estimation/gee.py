"""Fits in which no direction moves, so that all parameters enter the predictor linearly."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import inverse
from fvicm_sm._engine.estimation.newton import Solution, minimise
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Curve, Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.splines import Shape, Spline
from fvicm_sm._typing import Floats

# In squared standard errors. Whatever uses such a fit takes the last step itself.
NEAR_ENOUGH = 1.0
# These shape only a start. A slight ridge tames knots that few rows reach.
_RIDGE, _FAR_WORSE = 1e-3, 10


def fit_linear(sample: Sample, slopes: Floats, maxiter: int, tolerance: float) -> Solution:
    """Fit the GEE of a sample that has only linear columns, starting from these `slopes`."""
    start = Predictor(sample, Parameters((), slopes))
    return minimise(start, partial(Linearised.of, sample), 0.0, maxiter, tolerance)


def fit_straight_lines(sample: Sample) -> Linearised:
    """Linearise at the GEE in which every curve is a straight line."""
    columns = sample.columns(*sample.straight_lines(sample.terms), sample.linear).array()
    eta = sample.family.starting_predictor(sample.outcome)
    slopes = inverse(columns.T @ columns) @ ((eta - sample.offset) @ columns)
    fit = fit_linear(replace(sample, terms=(), linear=columns), slopes, 5, NEAR_ENOUGH)
    return replace(fit.weighting.working, sample=sample, eta=fit.predictor.eta)


def fit_nuisance(start: Linearised, columns: Columns) -> tuple[Linearised, Floats]:
    """Fit the GEE of these columns alone. Return it with them for its nuisance, and its slopes."""
    sample = start.sample
    if sample.family.is_identity:
        gram, cross = start.normal_equations(columns)
        slopes: Floats = inverse(gram) @ cross
    else:
        flat = replace(sample, terms=(), linear=columns.array())
        slopes = fit_splines(replace(start, sample=flat), [], [], "").parameters.slopes
        slopes = fit_linear(flat, slopes, 50, NEAR_ENOUGH).predictor.parameters.slopes
    fitted = Linearised.at(sample, sample.offset + columns @ slopes, len(slopes))
    return fitted.given(columns), slopes


def fit_splines(
    problem: Linearised, loadings: Sequence[Floats], shapes: Sequence[Shape], placement: str
) -> Predictor:
    """Place the knots for these loadings, and solve for all the other parameters."""
    sample, curves = problem.sample, []
    for term, direction, shape in zip(sample.terms, loadings, shapes, strict=True):
        spline = Spline.place(shape, term.exposures @ direction, placement)
        curves.append(Curve(direction, spline, np.zeros(shape.n_coefficients)))
    zero = Parameters(tuple(curves), np.zeros(sample.linear.shape[1]))
    pairs = zip(Predictor(sample, zero).bases, sample.terms, strict=True)
    design = sample.columns(*(basis * term.multiplier for basis, term in pairs), sample.linear)
    gram, cross = problem.normal_equations(design)
    free = np.eye(len(zero.vector))[:, ~zero.is_tangent]
    solution = free @ inverse(gram + np.diag(_RIDGE * zero.is_knot @ free))
    start = Predictor(sample, zero.moved(solution @ cross))
    if problem.nuisance or sample.family.is_identity:
        return start

    # A linearised link can throw a spline far past an event in a thin tail. The dispersion then
    # explodes, and every step looks small. So fall back toward the present predictor.
    limit = _FAR_WORSE * _pearson(sample, problem.eta)
    for share in 0.5 ** np.arange(1, 12):
        if _pearson(sample, start.eta) <= limit:
            break
        present = problem.weigh(problem.weights * (problem.eta - sample.offset))
        blend = share * cross + (1 - share) * design.dot(problem.weights * present)
        start = Predictor(sample, zero.moved(solution @ blend))
    return start


def _pearson(sample: Sample, eta: Floats) -> float:
    mean = sample.family.mean(eta)
    return float(np.sum(((sample.outcome - mean) / sample.deviation(mean)) ** 2))
