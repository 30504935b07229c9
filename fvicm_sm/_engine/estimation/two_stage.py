"""The guarded fit: the modifiers' curves under the guard, and then m0 given them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fvicm_sm._engine.estimation.covariance import Influence, Sandwich
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.estimation.guarded import GuardedStage
from fvicm_sm._engine.estimation.squares import WiderModel, square_directions, squares
from fvicm_sm._engine.estimation.stage import Estimate, Shapes, Stage
from fvicm_sm._engine.linearised import Inherited, Linearised
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.selection.line_first import tested_menu
from fvicm_sm._typing import Floats

_MAIN, _REST = slice(1), slice(1, None)


def guarded_fit(
    guard: Guard,
    menus: Sequence[Shapes],
    options: Options,
    start: Sequence[Floats] | None,
    advance: Callable[[int], object],
) -> tuple[Estimate, Influence, WiderModel | None]:
    sample, own = guard.sample, options.for_curves(_MAIN)
    first, influence, step, dfbeta = _first_stage(guard, menus[_REST], options, start)
    advance(1)
    menu = tested_menu(guard, first.parameters, menus[0], options, 0)
    guard.release()
    rest = replace(sample, terms=sample.terms[_MAIN], offset=first.predictor.eta)
    problem = Linearised.at(rest, first.working.eta, 0)
    second = Stage(problem, start and start[_MAIN], own).run([menu])
    whole, sandwich = _joined(guard, first, second), Sandwich.of(second)

    def stacked(main: Floats, others: Floats) -> Floats:
        """Merge the stages' last axes as m0, the other curves, the covariates, and any squares."""
        curve, further = np.split(main, [second.parameters.slope_coordinates.start], axis=-1)
        curves, their_squares = np.split(others, [len(first.parameters.vector)], axis=-1)
        return np.concatenate([curve, curves, further, their_squares], axis=-1)

    # A subject moves m0 itself, and through the other curves.
    columns, leverage = first.predictor.jacobian(), influence.leverage + sandwich.leverage
    of_main = sandwich.dfbeta(own, Inherited(columns, influence.dfbeta))
    influence = Influence(stacked(of_main, influence.dfbeta), leverage)
    directions = square_directions(sample.terms, whole.parameters, options)
    if not any(map(len, directions)):
        return whole, influence, None
    columns = columns.beside(squares(sample.clusters, sample.terms[_REST], directions[_REST]))
    wider = sandwich.shifted(columns @ step).widened(directions[_MAIN])
    dfbeta = stacked(wider.dfbeta(own, Inherited(columns, dfbeta)), dfbeta)
    return whole, influence, WiderModel(directions, stacked(wider.step, step), dfbeta.T @ dfbeta)


def _first_stage(
    guard: Guard, menus: Sequence[Shapes], options: Options, start: Sequence[Floats] | None
) -> tuple[Estimate, Influence, Floats, Floats]:
    """Return the curves, their influence, and their wider model's step and dfbeta.

    All are for the modifiers as they were given, and the stage's large matrices are let go.
    """
    own = options.for_curves(_REST)
    estimate = GuardedStage.of(guard, start and start[_REST], own).run(menus)
    directions = square_directions(guard.sample.terms[_REST], estimate.parameters, own)
    wider = (sandwich := Sandwich.of(estimate)).widened(directions, guard.adjusted)
    units = np.ones(len(sandwich.step))
    for factor, (_, spline) in zip(guard.factors, estimate.parameters.layout, strict=True):
        units[spline] = factor
    influence = Influence(sandwich.dfbeta(own) * units, sandwich.leverage)
    units = np.append(units, np.repeat(guard.factors, [len(each) for each in directions]))
    dfbeta = influence.dfbeta if wider is sandwich else wider.dfbeta(own) * units
    working = replace(estimate.working, nuisance=None)
    curves = replace(
        estimate,
        predictor=Predictor(guard.sample.effects, estimate.parameters.times(guard.factors)),
        weighting=working,
        richest=estimate.richest and estimate.richest.times(guard.factors),
    )
    return curves, influence, wider.step * units, dfbeta


def _joined(guard: Guard, first: Estimate, second: Estimate) -> Estimate:
    def whole(main: Parameters, effects: Parameters) -> Parameters:
        return Parameters(main.curves + effects.curves, main.slopes)

    working, richest = replace(second.working, sample=guard.sample), first.richest or second.richest
    return Estimate(
        Predictor(guard.sample, whole(second.parameters, first.parameters)),
        working,
        second.penalty + first.penalty,
        first.converged and second.converged,
        first.iterations + second.iterations,
        second.candidates + tuple(replace(row, curve=row.curve + 1) for row in first.candidates),
        richest and whole(second.richest or second.parameters, first.richest or first.parameters),
    )
