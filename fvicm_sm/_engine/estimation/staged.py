"""The guarded fit: each tier of modifiers under its guard, and then m0 given them all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import consecutive
from fvicm_sm._engine.estimation.covariance import Influence, Sandwich
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.estimation.guarded import GuardedStage
from fvicm_sm._engine.estimation.stage import Estimate, Shapes, Stage, Start
from fvicm_sm._engine.estimation.tiers import Tier
from fvicm_sm._engine.estimation.wider import Powers, WiderModel, further_powers, power_columns
from fvicm_sm._engine.linearised import Inherited, Linearised
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.selection.line_first import narrow_by_linearity_test
from fvicm_sm._engine.splines import LINE
from fvicm_sm._typing import Floats

T = TypeVar("T")
# The refit that gives a bent m0 its slopes has the same first stage as the fit.
_LINES = ("first stage of lines",)


@dataclass(frozen=True)
class _Finished:
    """A `tier`'s `estimate` and its subjects' `influence`.

    The curves' `powers` make its wider model, which lies a `step` away and has `wider_dfbeta`.
    """

    tier: Tier
    estimate: Estimate
    influence: Influence
    powers: tuple[Powers, ...]
    step: Floats
    wider_dfbeta: Floats

    @property
    def wider_columns(self) -> Columns:
        data = self.estimate.predictor.data
        further = power_columns(data.clusters, data.terms, self.powers)
        return self.estimate.predictor.jacobian().beside(further)

    def without_powers(self) -> "_Finished":
        dfbeta = self.influence.dfbeta
        none = tuple(Powers(each.directions[:0], each.exponents[:0]) for each in self.powers)
        return replace(self, powers=none, step=np.zeros(dfbeta.shape[1]), wider_dfbeta=dfbeta)


def guarded_fit(
    guard: Guard,
    candidate_sets: Sequence[Shapes],
    options: Options,
    start: Start | None,
    advance: Callable[[int], object],
) -> tuple[Estimate, Influence, WiderModel | None]:
    """Estimate each tier with the earlier ones as an offset, and carry their errors forward."""
    *modifier_tiers, main = guard.tiers
    stages: list[_Finished] = []
    offset = guard.sample.offset
    for tier in modifier_tiers:
        own_start = start and [start[curve] for curve in tier.curves]
        own = options.for_curves(tier.curves)
        own_sets = [candidate_sets[curve] for curve in tier.curves]
        is_shared = guard.sample.is_large and not stages and _is_gee_of_lines(own_sets, own)
        found = guard.shared.get(_LINES) if is_shared and not _has_wider_model(own) else None
        if found is None:
            found = _run_guarded(
                GuardedStage.of(guard, tier, offset, own_start, own), own_sets, stages
            )
        if is_shared:
            guard.shared[_LINES] = found.without_powers()
        stages.append(found)
        offset = found.estimate.predictor.eta
    advance(1)

    effects = _by_curve(stages, lambda stage: stage.estimate.parameters.curves)
    candidate_set = narrow_by_linearity_test(
        guard, Parameters(effects, np.empty(0)), candidate_sets[0], options, 0
    )
    own = options.for_curves(main.curves)
    problem = Linearised.from_eta(
        main.sample(guard.sample, offset), stages[-1].estimate.working.eta, 0
    )
    estimate = Stage(problem, start and start[:1], own).run([candidate_set])
    stages.append(_with_errors(main, estimate, own, stages))
    return _joined(guard.sample, stages)


def _is_gee_of_lines(candidate_sets: Sequence[Shapes], options: Options) -> bool:
    return options.method == "gee" and all(list(each) == [LINE] for each in candidate_sets)


def _has_wider_model(options: Options) -> bool:
    return None in options.degree or bool(options.doubtful_bends)


def _run_guarded(
    stage: GuardedStage, candidate_sets: Sequence[Shapes], earlier: Sequence[_Finished]
) -> _Finished:
    """Run a stage, and restate its results for the modifiers as they were given."""
    guard = stage.guard
    estimate = stage.run(candidate_sets)
    found = _with_errors(guard.tier, estimate, stage.options, earlier, guard.instruments.terms)

    units = np.ones(len(estimate.parameters.vector))
    for factor, (_, spline) in zip(guard.factors, estimate.parameters.layout, strict=True):
        units[spline] = factor
    wider_units = np.append(units, np.repeat(guard.factors, [len(each) for each in found.powers]))
    restated = replace(
        estimate,
        predictor=Predictor(guard.sample, estimate.parameters.times(guard.factors)),
        weighting=replace(estimate.working, nuisance=None),
        largest_splines=estimate.largest_splines and estimate.largest_splines.times(guard.factors),
    )
    return replace(
        found,
        estimate=restated,
        influence=replace(found.influence, dfbeta=found.influence.dfbeta * units),
        step=found.step * wider_units,
        wider_dfbeta=found.wider_dfbeta * wider_units,
    )


def _with_errors(
    tier: Tier,
    estimate: Estimate,
    options: Options,
    earlier: Sequence[_Finished],
    adjusted: Sequence[Term] = (),
) -> _Finished:
    """Add each subject's influence on a stage, both direct and through the `earlier` stages."""
    data = estimate.predictor.data
    sandwich = Sandwich.of(estimate)
    wider = sandwich
    inherited = None
    if earlier:
        columns = data.columns(*(stage.estimate.predictor.jacobian() for stage in earlier))
        inherited = Inherited(columns, np.hstack([stage.influence.dfbeta for stage in earlier]))
    influence = Influence(sandwich.dfbeta(options, inherited), sandwich.leverage)

    if any(any(stage.powers) for stage in earlier):
        columns = data.columns(*(stage.wider_columns for stage in earlier))
        inherited = Inherited(columns, np.hstack([stage.wider_dfbeta for stage in earlier]))
        wider = wider.shifted(columns @ np.concatenate([stage.step for stage in earlier]))
    powers = further_powers(data.terms, estimate.parameters, options)
    wider = wider.widened(powers, adjusted)
    dfbeta = influence.dfbeta if wider is sandwich else wider.dfbeta(options, inherited)
    return _Finished(
        tier=tier,
        estimate=estimate,
        influence=influence,
        powers=powers,
        step=wider.step,
        wider_dfbeta=dfbeta,
    )


def _by_curve(
    stages: Sequence[_Finished], values: Callable[[_Finished], Sequence[T]]
) -> tuple[T, ...]:
    """Gather each stage's values, one for each of its curves, in the order of the model's."""
    found: dict[int, T] = {}
    for stage in stages:
        found.update(zip(stage.tier.curves, values(stage), strict=True))
    return tuple(found[curve] for curve in sorted(found))


def _joined(
    sample: Sample, stages: Sequence[_Finished]
) -> tuple[Estimate, Influence, WiderModel | None]:
    """Put the stages together, in the whole model's coordinates."""
    estimate = _whole_estimate(sample, stages)
    embeddings = [stage.tier.embedding(estimate.parameters) for stage in stages]
    subjects = Clusters(np.ones(len(sample.clusters), dtype=int))
    dfbetas = Columns.of(subjects, *(stage.influence.dfbeta for stage in stages))
    dfbeta = (dfbetas @ np.hstack(embeddings).T).array()
    influence = Influence(dfbeta, np.sum([stage.influence.leverage for stage in stages], axis=0))
    powers = _by_curve(stages, lambda stage: stage.powers)
    if not any(powers):
        return estimate, influence, None

    places = consecutive(map(len, powers))
    identity = np.eye(places[-1].stop)
    wider_embeddings = [
        block_diag(embedding, np.hstack([identity[:, places[c]] for c in stage.tier.curves]))
        for stage, embedding in zip(stages, embeddings, strict=True)
    ]
    embedding = np.hstack(wider_embeddings)
    step = embedding @ np.concatenate([stage.step for stage in stages])
    dfbetas = Columns.of(subjects, *(stage.wider_dfbeta for stage in stages))
    covariance = embedding @ dfbetas.dot(dfbetas) @ embedding.T
    return estimate, influence, WiderModel(powers, step, covariance)


def _whole_estimate(sample: Sample, stages: Sequence[_Finished]) -> Estimate:
    def whole(parameters_of: Callable[[Estimate], Parameters]) -> Parameters:
        curves = _by_curve(stages, lambda stage: parameters_of(stage.estimate).curves)
        slopes = [s.tier.combinations @ parameters_of(s.estimate).slopes for s in stages]
        return Parameters(curves, np.sum(slopes, axis=0))

    estimates = [stage.estimate for stage in stages]
    largest_splines = None
    if any(each.largest_splines for each in estimates):
        largest_splines = whole(lambda each: each.largest_splines or each.parameters)
    candidates = [
        replace(row, curve=stage.tier.curves[row.curve])
        for stage in stages
        for row in stage.estimate.candidates
    ]
    return Estimate(
        predictor=Predictor(sample, whole(lambda each: each.parameters)),
        weighting=replace(estimates[-1].working, sample=sample),
        penalty=_by_curve(stages, lambda stage: stage.estimate.penalty),
        converged=all(each.converged for each in estimates),
        iterations=sum(each.iterations for each in estimates),
        candidates=tuple(sorted(candidates, key=lambda row: row.curve)),
        largest_splines=largest_splines,
    )
