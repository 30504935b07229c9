"""The whole fit: the paper's joint one, or the guarded one in its stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse
from fvicm_sm._engine.estimation.covariance import Influence, Sandwich, asymptotic_covariance
from fvicm_sm._engine.estimation.forms import Expansion, Moments, quadratic_form
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.estimation.stage import Estimate, Shapes, Stage, Start
from fvicm_sm._engine.estimation.staged import guarded_fit
from fvicm_sm._engine.estimation.wider import WiderModel, further_powers
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.selection.bic import Candidate, candidate_shapes
from fvicm_sm._engine.selection.line_first import (
    is_tested,
    narrow_before_fit,
    narrow_by_linearity_test,
)
from fvicm_sm._engine.selection.method import prefers_gee, settle_method
from fvicm_sm._engine.selection.penalty import gcv, ridge
from fvicm_sm._engine.selection.support import Support
from fvicm_sm._engine.splines import LINE, Shape
from fvicm_sm._progress import progress
from fvicm_sm._typing import Floats

# In SDs of an index. Further out, a spline can reach any height with finite coefficients.
_CENTRAL = 3


@dataclass(frozen=True)
class Fit:
    """An estimate, with the `covariance`, (k, k), of its free coordinates.

    `options.method` and `options.guard` say what ran. `penalty` has each curve's lambda.
    `n_moments` equals k where a GEE was asked for or no moments are to spare, and `qif` is
    then zero. `rho` is the GEE's. After selection, `largest_splines` refits the curves at their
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
    largest_splines: Parameters | None = None
    influence: Influence | None = None
    wider: WiderModel | None = None
    pilot: Parameters | None = None

    @property
    def shapes(self) -> list[Shape]:
        return self.parameters.shapes

    def is_selected_line(self, curve_number: int) -> bool:
        """Tell whether a curve's shape was selected from the data, and is a line."""
        return self.wider is not None and len(self.wider.powers[curve_number]) > 0

    @property
    def has_spare_moments(self) -> bool:
        return self.n_moments > len(self.covariance)

    def criterion(self, per_parameter: float) -> float:
        """Return an AIC or BIC. With no moments to spare, Q is zero however poor the fit."""
        return self.qif + per_parameter * self.edf if self.has_spare_moments else float("nan")


def fit(
    sample: Sample,
    options: Options,
    start: Start | None = None,
    guard: Guard | None = None,
) -> Fit:
    """Fit the model, from the loadings `start` or else from a search. A `guard` saves work."""
    support = Support.of(sample)
    counted = support.invariant_to_recoding(sample) if options.wants_guard else support
    candidate_sets: Sequence[Shapes] = candidate_shapes(counted, options.degree, options.n_knots)
    settled = settle_method(
        sample, counted, [candidate_set[0] for candidate_set in candidate_sets], options
    )
    guard = guard or Guard.of(sample)
    pilot = None
    with progress("Fitting", 3, "stage") as advance:
        candidate_sets = narrow_before_fit(guard, candidate_sets, options)
        method = "gee" if prefers_gee(candidate_sets, options) else settled.method
        settled = replace(settled, guard=options.wants_guard, method=method)
        advance(1)
        if settled.guard:
            estimate, influence, wider = guarded_fit(guard, candidate_sets, settled, start, advance)
        else:
            estimate, pilot = _joint_fit(guard, candidate_sets, settled, start)
            influence, wider = _joint_error(estimate, settled)

    covariance: Floats = influence.dfbeta.T @ influence.dfbeta
    if options.cov_type == "asymptotic" and isinstance(estimate.weighting, Moments):
        covariance = asymptotic_covariance(estimate)
    predictor = estimate.predictor
    weighting = estimate.weighting
    qif = estimate.qif
    has_room = not counted.shortfall(estimate.parameters.shapes, counted.n_bases)
    is_qif_wanted = options.method != "gee" and sample.has_neighbours and has_room
    if is_qif_wanted and (settled.guard or method == "gee"):  # which minimised no such QIF
        moments = Moments.of(Linearised.of(sample, predictor), predictor)
        if moments.rank > len(covariance):
            weighting = moments
            qif = _least_qif(estimate, moments)
    edf = float(influence.leverage.sum())  # the trace of the hat matrix
    if isinstance(weighting, Moments):
        n_moments = weighting.rank
        misfit = qif
    else:
        n_moments = len(covariance)
        misfit = quadratic_form(predictor, weighting) * weighting.working.dispersion
    is_central = np.abs(predictor.indices).max(axis=0) < _CENTRAL
    relative = predictor.eta - sample.offset if sample.family.is_survival else predictor.eta
    return Fit(
        options=settled,
        support=support,
        parameters=estimate.parameters,
        covariance=covariance,
        penalty=estimate.penalty,
        converged=estimate.converged,
        iterations=estimate.iterations,
        qif=qif,
        n_moments=n_moments,
        edf=edf,
        gcv=float(gcv(misfit, edf, weighting.n_units)),
        rho=float(estimate.working.correlation.rho),
        separated=sample.family.is_separated(relative[is_central]),
        candidates=estimate.candidates,
        largest_splines=estimate.largest_splines,
        influence=influence,
        wider=wider,
        pilot=pilot,
    )


def _joint_fit(
    guard: Guard, candidate_sets: Sequence[Shapes], options: Options, start: Start | None
) -> tuple[Estimate, Parameters | None]:
    """Fit all the curves at once. m0's test needs a pilot of the others, and may mean a refit."""
    main, *others = candidate_sets
    stage = Stage(replace(guard.lines, sample=guard.sample), start, options)
    if not is_tested(main, options, 0):
        return stage.run(candidate_sets), None
    estimate = stage.run([main[1:], *others])
    if narrow_by_linearity_test(guard, estimate.parameters.effects, main, options, 0) == [LINE]:
        return stage.run([[LINE], *others]), estimate.parameters.effects
    return estimate, None


def _joint_error(estimate: Estimate, options: Options) -> tuple[Influence, WiderModel | None]:
    sandwich = Sandwich.of(estimate)
    influence = Influence(sandwich.dfbeta(options), sandwich.leverage)
    powers = further_powers(estimate.working.sample.terms, estimate.parameters, options)
    if not any(powers):
        return influence, None
    wider = sandwich.widened(powers)
    dfbeta = wider.dfbeta(options)
    return influence, WiderModel(powers, wider.step, dfbeta.T @ dfbeta)


def _least_qif(estimate: Estimate, moments: Moments) -> float:
    """Return the QIF one Gauss-Newton step from an estimate, as only its minimum is chi-squared."""
    expansion = Expansion.of(estimate.predictor, moments)
    shrinkage = ridge(estimate.predictor, estimate.penalty)
    score = expansion.score - shrinkage * estimate.parameters.vector
    step = inverse(expansion.information + np.diag(shrinkage)) @ score
    least = expansion.value - 2 * expansion.score @ step + step @ expansion.information @ step
    return max(float(least), 0.0)
