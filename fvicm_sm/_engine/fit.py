"""The whole fit: the paper's joint one, or the guarded one in its two stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.covariance import joint_covariance
from fvicm_sm._engine.family import Family
from fvicm_sm._engine.guarded import GuardedStage
from fvicm_sm._engine.joint import JointStage
from fvicm_sm._engine.modifiers import centre_modifiers
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.selection import Candidate, candidate_shapes
from fvicm_sm._engine.smoothing import gcv
from fvicm_sm._engine.splines import Shape
from fvicm_sm._engine.stage import Estimate
from fvicm_sm._engine.support import Support
from fvicm_sm._engine.two_stage import FirstStage, least_qif
from fvicm_sm._engine.weighting import Moments, WorkingCovariance
from fvicm_sm._progress import progress
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Fit:
    """An estimate, with the `covariance`, (k, k), of its free coordinates.

    `options.method` and `options.guard` say what ran. `penalty` has each curve's lambda.
    `n_moments` equals k where the estimating equations are solved exactly, and `qif` is
    then zero. `rho` is the GEE's. After selection, `richest` refits the curves at their
    largest size, with the same loadings.
    """

    options: Options
    support: Support
    parameters: Parameters
    covariance: Floats
    penalty: tuple[float, ...]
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


def fit(sample: Sample, options: Options, start: Sequence[Floats] | None = None) -> Fit:
    """Fit the model, from the loadings `start` or else from a search."""
    if options.wants_guard:
        return _guarded_fit(sample, replace(options, guard=True), start)
    return _joint_fit(sample, replace(options, guard=False), start)


def _joint_fit(sample: Sample, options: Options, start: Sequence[Floats] | None) -> Fit:
    support = Support.of(sample)
    menus = candidate_shapes(support, options.degree, options.n_knots)
    options = _feasible(support, [menu[0] for menu in menus], options)
    with progress("Fitting", 2, "step") as advance:
        stage = JointStage.of(sample, options, start)
        advance(1)
        estimate = stage.run(menus)
    covariance = joint_covariance(estimate, options)
    return _as_fit(estimate, covariance, estimate.qif, estimate.edf, support, options)


def _guarded_fit(sample: Sample, options: Options, start: Sequence[Floats] | None) -> Fit:
    """Fit the modifiers' curves under the guard, and then m0 given them."""
    support, (centred, factors) = Support.of(sample), centre_modifiers(sample)
    invariant = support.whatever_the_coding(centred)
    menus = candidate_shapes(invariant, options.degree, options.n_knots)
    options = _feasible(invariant, [menu[0] for menu in menus], options)
    main, rest = slice(1), slice(1, None)
    with progress("Fitting", 2, "stage") as advance:
        stage = GuardedStage.of(centred, options.for_curves(rest), start and start[rest])
        first = FirstStage(sample, stage.run(menus[rest]), factors)
        advance(1)
        last = JointStage.of(first.remaining(), options.for_curves(main), start and start[main])
        second = last.run(menus[main])
    whole, edf = first.joined(second), first.estimate.edf + second.edf
    return _as_fit(
        whole, first.covariance(second, options), least_qif(whole), edf, support, options
    )


def _as_fit(
    estimate: Estimate,
    covariance: Floats,
    qif: float,
    edf: float,
    support: Support,
    options: Options,
) -> Fit:
    solution, working = estimate.solution, estimate.working
    assert isinstance(working, WorkingCovariance)
    weighting, eta = solution.weighting, solution.predictor.eta
    if isinstance(weighting, Moments):
        n_moments, misfit = weighting.rank, qif
    else:
        n_moments, misfit = len(covariance), weighting.value(eta) * working.dispersion
    return Fit(
        options=options,
        support=support,
        parameters=estimate.parameters,
        covariance=covariance,
        penalty=estimate.penalty,
        converged=solution.converged,
        iterations=solution.iterations,
        qif=qif,
        n_moments=n_moments,
        edf=edf,
        gcv=float(gcv(misfit, edf, weighting)),
        rho=float(working.correlation.rho),
        separated=_is_separated(weighting.sample.family, solution.predictor),
        candidates=estimate.candidates,
        richest=estimate.richest,
    )


def _is_separated(family: Family, predictor: Predictor) -> bool:
    """Leave out outlying indices, where a spline can reach any height with finite coefficients."""
    is_central = np.abs(predictor.indices).max(axis=0) < 3
    return family.is_separated(predictor.eta[is_central])


def _feasible(support: Support, smallest: Sequence[Shape], options: Options) -> Options:
    """Refuse a model that is too large for the data; an automatic one falls back to the GEE."""
    is_automatic = all(shape == (1, 0) for shape in smallest) and None in options.degree
    smaller = "Use fewer exposures or covariates" if is_automatic else "Lower degree or n_knots"
    for term, shape in enumerate(smallest):
        unpenalized = (
            shape if options.penalty and not options.penalty[term] else Shape(shape.degree, 0)
        )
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
