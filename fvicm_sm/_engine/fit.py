"""The whole fit, stage by stage: starts, sizes, penalty, estimate and covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine import covariance
from fvicm_sm._engine.linalg import inverse
from fvicm_sm._engine.newton import LOOSE, Expansion, Solution, minimise, objective, ridge
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.selection import Candidate, best_shapes, candidate_shapes, judge_candidates
from fvicm_sm._engine.smoothing import choose_penalty, gcv
from fvicm_sm._engine.splines import Shape
from fvicm_sm._engine.starts import search_loadings
from fvicm_sm._engine.support import Support
from fvicm_sm._engine.weighting import Moments, Weighting, WorkingCovariance
from fvicm_sm._engine.working import WorkingProblem
from fvicm_sm._progress import progress
from fvicm_sm._typing import Floats

METHODS = ("two-step", "iterated", "gee")
_ROUGH_STEPS = 15


@dataclass(frozen=True)
class Options:
    """The arguments of `FVICM.fit`, checked. `degree` and `n_knots` have one entry a curve."""

    degree: tuple[int | None, ...]
    n_knots: tuple[int | None, ...]
    penalty: float | None = None
    knot_placement: str = "quantile"
    method: str = "two-step"
    cov_type: str = "bias_reduced"
    bic_moments: str = "common"
    maxiter: int = 200

    @classmethod
    def automatic(cls, n_curves: int, method: str) -> "Options":
        return cls((None,) * n_curves, (None,) * n_curves, method=method)


@dataclass(frozen=True)
class Fit:
    """An estimate, with the `covariance`, (k, k), of its free coordinates.

    `options.method` is the method that ran. `n_moments` equals k where the estimating
    equations are solved exactly, and `qif` is then zero. `rho` is the GEE's. After
    selection, `richest` refits the curves at their largest size, with the same loadings.
    """

    options: Options
    support: Support
    parameters: Parameters
    covariance: Floats
    penalty: float
    converged: bool
    iterations: int
    qif: float
    n_moments: int
    edf: float
    gcv: float
    rho: float
    separated: bool
    candidates: tuple[Candidate, ...] = ()
    richest: Parameters | None = None

    @property
    def shapes(self) -> list[Shape]:
        return [curve.spline.shape for curve in self.parameters.curves]

    @property
    def bic(self) -> float:
        return self.qif + self.edf * float(np.log(self.support.n_subjects))


@dataclass(frozen=True)
class _Starts:
    """Loadings to start from, and the problem that supplies the other parameters."""

    problem: WorkingProblem
    loadings: Sequence[Sequence[Floats]]


def fit(sample: Sample, options: Options, start: Sequence[Floats] | None = None) -> Fit:
    """Fit the model, from the loadings `start` or else from a search."""
    support = Support.of(sample)
    menus = candidate_shapes(support, options.degree, options.n_knots)
    options = _feasible(support, [menu[0] for menu in menus], options)
    with progress("Fitting", 3, "stage") as advance:
        problem = WorkingProblem.from_straight_lines(sample)
        starts = _Starts(problem, search_loadings(problem) if start is None else [start])
        advance(1)
        table = _selection_table(starts, support, menus, options)
        shapes = best_shapes(table, len(menus)) if table else [menu[0] for menu in menus]
        advance(1)
        result = _fit_shapes(starts, support, shapes, options)
    if not table:
        return result
    largest = [menu[-1] for menu in menus]
    richest = _refit_curves(Predictor(sample, result.parameters), sample, largest, options)
    return replace(result, candidates=tuple(table), richest=richest)


def _feasible(support: Support, smallest: Sequence[Shape], options: Options) -> Options:
    """Refuse a model that is too large for the data; an automatic one falls back to the GEE."""
    is_automatic = all(shape == (1, 0) for shape in smallest) and None in options.degree
    smaller = "Use fewer exposures or covariates" if is_automatic else "Lower degree or n_knots"
    for term, shape in enumerate(smallest):
        unpenalized = shape if options.penalty == 0 else Shape(shape.degree, 0)
        if support.n_params(term, unpenalized) > support.patterns[term]:
            raise ValueError(
                f"m{term} has {support.n_params(term, unpenalized)} unpenalized parameters, but "
                f"its exposures take only {support.patterns[term]} distinct values. {smaller}."
            )
    if lack := support.shortfall(smallest, 1):
        raise ValueError(f"Too few subjects: {lack}. {smaller}.")
    if options.method != "gee" and (lack := support.shortfall(smallest, support.n_bases)):
        if is_automatic:
            return replace(options, method="gee")
        raise ValueError(f"Too few subjects for the QIF: {lack}. {smaller}, or use method='gee'.")
    return options


def _selection_table(
    starts: _Starts, support: Support, menus: Sequence[Sequence[Shape]], options: Options
) -> list[Candidate]:
    if all(len(menu) == 1 for menu in menus):
        return []
    if options.bic_moments == "common":
        largest = _rough_gee(starts, [menu[-1] for menu in menus], options.knot_placement)
        sample = largest.weighting.sample
        return judge_candidates(sample, largest.predictor, menus, options.knot_placement)
    # As published: all curves grow together, and each model is judged on its own moments.
    table = []
    for step in range(max(map(len, menus))):
        shapes = [menu[min(step, len(menu) - 1)] for menu in menus]
        own = _fit_shapes(starts, support, shapes, options)
        size = support.n_total(shapes)
        bic = own.qif + size * float(np.log(support.n_subjects))
        table += [Candidate(at, *shape, size, own.qif, bic) for at, shape in enumerate(shapes)]
    return table


def _rough_gee(starts: _Starts, shapes: Sequence[Shape], placement: str) -> Solution:
    """Take each start most of the way to a GEE fit with these splines, and keep the best."""
    sample = starts.problem.weighting.sample
    solutions, penalty = [], None
    for loadings in starts.loadings:
        start = starts.problem.fit_curves(loadings, shapes, placement)
        if penalty is None:
            predictor = Predictor(sample, start)
            penalty = choose_penalty(predictor, WorkingCovariance.of(sample, predictor))
        solutions.append(
            minimise(sample, start, WorkingCovariance.of, penalty, _ROUGH_STEPS, LOOSE)
        )
    common = solutions[0].weighting
    # Rounding lets the first of equivalent optima win.
    return min(solutions, key=lambda s: round(objective(s.predictor, common, penalty or 0.0), 1))


def _fit_shapes(
    starts: _Starts, support: Support, shapes: Sequence[Shape], options: Options
) -> Fit:
    sample = starts.problem.weighting.sample
    uses_qif = options.method != "gee" and support.n_bases > 1
    start, penalty = _settle_knots(
        _rough_gee(starts, shapes, options.knot_placement), options, uses_qif
    )

    solution = minimise(sample, start, WorkingCovariance.of, penalty, options.maxiter)
    working = WorkingCovariance.of(sample, solution.predictor)
    moments = _overidentified(sample, solution.predictor) if uses_qif else None
    if moments is not None:
        solution = _minimise_qif(solution, moments, penalty, options)

    predictor, weighting = solution.predictor, solution.weighting
    information = Expansion.of(predictor, weighting).information
    shrinkage = np.diag(ridge(sample, predictor.parameters, penalty))
    edf = float(np.sum(inverse(information + shrinkage) * information))
    value = weighting.value(predictor.eta)
    return Fit(
        options=options,
        support=support,
        parameters=predictor.parameters,
        covariance=(
            covariance.asymptotic(predictor, weighting, penalty)
            if options.cov_type == "asymptotic"
            else covariance.bias_reduced(
                predictor, weighting, penalty, options.method == "iterated"
            )
        ),
        penalty=penalty,
        converged=solution.converged,
        iterations=solution.iterations,
        qif=0.0 if moments is None else value,
        n_moments=weighting.rank if isinstance(weighting, Moments) else len(information),
        edf=edf,
        gcv=float(gcv(value * (working.dispersion if moments is None else 1), edf, weighting)),
        rho=float(working.correlation.rho),
        separated=sample.family.is_separated(predictor.eta),
    )


def _settle_knots(rough: Solution, options: Options, uses_qif: bool) -> tuple[Parameters, float]:
    """Fix the knots at the rough fit's indices, and the penalty by GCV unless it is given."""
    sample, parameters = rough.weighting.sample, rough.predictor.parameters
    if not parameters.is_knot.any():
        return parameters, options.penalty or 0.0
    shapes = [curve.spline.shape for curve in parameters.curves]
    parameters = _refit_curves(rough.predictor, sample, shapes, options)
    if options.penalty is not None:
        return parameters, options.penalty
    predictor = Predictor(sample, parameters)
    weighting: Weighting | None = _overidentified(sample, predictor) if uses_qif else None
    return parameters, choose_penalty(predictor, weighting or rough.weighting)


def _refit_curves(
    predictor: Predictor, sample: Sample, shapes: Sequence[Shape], options: Options
) -> Parameters:
    """Keep the loadings, and fit new splines to their indices by least squares."""
    problem = WorkingProblem.at(WorkingCovariance.of(sample, predictor), predictor.eta)
    loadings = [curve.loadings for curve in predictor.parameters.curves]
    return problem.fit_curves(loadings, shapes, options.knot_placement)


def _overidentified(sample: Sample, predictor: Predictor) -> Moments | None:
    """Return the moments if they outnumber the parameters; else the QIF is the GEE."""
    moments = Moments.of(sample, predictor)
    return moments if moments.rank > len(predictor.parameters.vector) else None


def _minimise_qif(pilot: Solution, moments: Moments, penalty: float, options: Options) -> Solution:
    sample, start = moments.sample, pilot.predictor.parameters
    if options.method == "iterated":
        blocks = [block for block in (~start.is_tangent, start.is_tangent) if block.any()]
        return minimise(sample, start, Moments.of, penalty, options.maxiter, blocks=blocks)
    solution = minimise(sample, start, lambda *_: moments, penalty, options.maxiter)
    return replace(solution, converged=solution.converged and pilot.converged)
