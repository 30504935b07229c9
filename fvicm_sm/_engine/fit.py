"""The whole fit: the paper's joint one, or the guarded one in its two stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse, keep_freed_memory
from fvicm_sm._engine.estimation.covariance import Influence, Uncertainty, joint_uncertainty
from fvicm_sm._engine.estimation.gee import WorkingProblem
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.estimation.guarded import GuardedStage
from fvicm_sm._engine.estimation.joint import JointStage
from fvicm_sm._engine.estimation.moments import Moments, WorkingCovariance
from fvicm_sm._engine.estimation.newton import Expansion, ridge
from fvicm_sm._engine.estimation.squares import WiderModel
from fvicm_sm._engine.estimation.stage import Estimate
from fvicm_sm._engine.estimation.two_stage import FirstStage
from fvicm_sm._engine.family import Family
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.selection.bic import Candidate, candidate_shapes
from fvicm_sm._engine.selection.line_first import first_menus, is_tested, main_menu
from fvicm_sm._engine.selection.method import prefers_gee, settle_method
from fvicm_sm._engine.selection.penalty import gcv
from fvicm_sm._engine.selection.support import Support
from fvicm_sm._engine.splines import LINE, Shape
from fvicm_sm._progress import progress
from fvicm_sm._typing import Floats

Menus = Sequence[Sequence[Shape]]


@dataclass(frozen=True)
class Fit:
    """An estimate, with the `covariance`, (k, k), of its free coordinates.

    `options.method` and `options.guard` say what ran. `penalty` has each curve's lambda.
    `n_moments` equals k where a GEE was asked for or no moments are to spare, and `qif` is
    then zero. `rho` is the GEE's. After selection, `richest` refits the curves at their
    largest size, with the same loadings. `wider` allows for bends in the curves that came out
    straight. `pilot` has the modifiers' curves that m0 was tested with, if they changed after.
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
    influence: Influence | None = None
    wider: WiderModel | None = None
    pilot: Parameters | None = None

    @property
    def shapes(self) -> list[Shape]:
        return [curve.spline.shape for curve in self.parameters.curves]

    def has_squares(self, at: int) -> bool:
        """Tell whether a curve was left open, and came out straight."""
        return self.wider is not None and len(self.wider.directions[at]) > 0

    @property
    def bic(self) -> float:
        return self.qif + self.edf * float(np.log(self.support.n_subjects))


def fit(sample: Sample, options: Options, start: Sequence[Floats] | None = None) -> Fit:
    """Fit the model, from the loadings `start` or else from a search."""
    keep_freed_memory()
    support = counted = Support.of(sample)
    if options.wants_guard:
        counted = support.whatever_the_coding(sample)
    menus: Menus = candidate_shapes(counted, options.degree, options.n_knots)
    settled = settle_method(sample, counted, [menu[0] for menu in menus], options)
    settled = replace(settled, guard=options.wants_guard)
    guard = Guard(sample)
    menus = first_menus(guard, menus, options)
    if prefers_gee(menus, options):
        settled = replace(settled, method="gee")
    run = _guarded_fit if settled.guard else _joint_fit
    estimate, uncertainty = run(guard, menus, settled, start)

    qif = estimate.qif
    if options.method != "gee" and (settled.guard or settled.method == "gee"):
        shapes = [curve.spline.shape for curve in estimate.parameters.curves]
        if sample.has_neighbours and not counted.shortfall(shapes, counted.n_bases):
            estimate, qif = _judged_by_qif(estimate)
    return _as_fit(estimate, uncertainty, qif, support, settled)


def _joint_fit(
    guard: Guard, menus: Menus, options: Options, start: Sequence[Floats] | None
) -> tuple[Estimate, Uncertainty]:
    """Fit all the curves at once. m0's test needs the others, so it may call for a second fit."""
    main, *others = menus
    with progress("Fitting", 2, "step") as advance:
        stage = JointStage.of(WorkingProblem.from_straight_lines(guard.sample), options, start)
        advance(1)
        estimate = stage.run([main[1:], *others] if is_tested(main, options, 0) else menus)
        pilot = estimate.parameters.effects
        if is_tested(main, options, 0) and main_menu(guard, pilot, main, options) == [LINE]:
            estimate = replace(stage.run([[LINE], *others]), pilot=pilot)
    return estimate, joint_uncertainty(estimate, options)


def _guarded_fit(
    guard: Guard, menus: Menus, options: Options, start: Sequence[Floats] | None
) -> tuple[Estimate, Uncertainty]:
    """Fit the modifiers' curves under the guard, and then m0 given them."""
    main, rest = slice(1), slice(1, None)
    with progress("Fitting", 2, "stage") as advance:
        own, its_start = options.for_curves(rest), start and start[rest]
        # Nothing here names the stage or its estimate, so their memory is free for the second.
        first = FirstStage.of(guard, GuardedStage.of(guard, own, its_start).run(menus[rest]), own)
        advance(1)
        own, its_start = options.for_curves(main), start and start[main]
        menu = main_menu(guard, first.effects, menus[0], options)
        second = JointStage.of(first.remaining(), own, its_start).run([menu])
    return first.joined(second), first.uncertainty(second, own)


def _judged_by_qif(estimate: Estimate) -> tuple[Estimate, float]:
    """Give the whole model's moments to an estimate that did not minimise their QIF.

    Return the QIF after one Gauss-Newton step too, as only its minimum is chi-squared.
    """
    predictor, sample = estimate.solution.predictor, estimate.solution.weighting.sample
    moments = Moments.of(sample, predictor)
    if moments.rank <= len(predictor.parameters.vector):
        return estimate, 0.0
    at = Expansion.of(predictor, moments)
    shrinkage = ridge(sample, predictor.parameters, estimate.penalty)
    score = at.score - shrinkage * predictor.parameters.vector
    step = inverse(at.information + np.diag(shrinkage)) @ score
    least = max(float(at.value - 2 * at.score @ step + step @ at.information @ step), 0.0)
    return replace(estimate, solution=replace(estimate.solution, weighting=moments)), least


def _as_fit(
    estimate: Estimate, uncertainty: Uncertainty, qif: float, support: Support, options: Options
) -> Fit:
    covariance, influence = uncertainty.covariance, uncertainty.influence
    solution, working = estimate.solution, estimate.working
    assert isinstance(working, WorkingCovariance)
    weighting, eta = solution.weighting, solution.predictor.eta
    edf = float(influence.leverage.sum())  # the trace of the hat matrix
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
        influence=influence,
        wider=uncertainty.wider,
        pilot=estimate.pilot,
    )


def _is_separated(family: Family, predictor: Predictor) -> bool:
    """Leave out outlying indices, where a spline can reach any height with finite coefficients."""
    is_central = np.abs(predictor.indices).max(axis=0) < 3
    return family.is_separated(predictor.eta[is_central])
