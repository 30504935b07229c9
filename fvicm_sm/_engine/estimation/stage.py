"""A stage of a fit estimates some curves: it selects their sizes, then solves for them.

The base class is the paper's estimator, which solves for all of a sample's curves and covariates at
once: a penalized GEE, and from there a QIF unless the method is "gee".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from fvicm_sm._engine.directions.starts import best_directions, trends
from fvicm_sm._engine.estimation.gee import fit_splines
from fvicm_sm._engine.estimation.moments import Moments
from fvicm_sm._engine.estimation.newton import LOOSE, Solution, minimise, objective
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.selection.bic import Candidate, best_shapes, judge_candidates
from fvicm_sm._engine.selection.penalty import choose_penalty
from fvicm_sm._engine.splines import LINE, Shape
from fvicm_sm._typing import Floats

_ROUGH_STEPS = 15
Shapes = Sequence[Shape]


@dataclass(frozen=True)
class Estimate(Solution):
    """A stage's solution, the `working` model of its pilot, and each curve's `penalty`.

    After selection, `richest` refits the curves at their largest size, with the same loadings.
    """

    working: Linearised
    penalty: tuple[float, ...]
    candidates: tuple[Candidate, ...] = ()
    richest: Parameters | None = None

    @property
    def parameters(self) -> Parameters:
        return self.predictor.parameters

    @property
    def qif(self) -> float:
        """The quadratic inference function, which is zero if no moments are to spare."""
        return (
            objective(self.predictor, self.weighting)
            if isinstance(self.weighting, Moments)
            else 0.0
        )

    def as_candidates(self) -> list[Candidate]:
        """Return each curve's row of the selection table, judged on this estimate's own moments."""
        size, qif, count = len(self.parameters.vector), self.qif, len(self.working.sample.clusters)
        shapes = enumerate(self.parameters.shapes)
        return [Candidate.of(at, shape, size, qif, count) for at, shape in shapes]


@dataclass(frozen=True)
class Stage:
    """The `problem` suggests loadings to start from, unless they are `given`."""

    problem: Linearised
    given: Sequence[Floats] | None
    options: Options

    def run(self, menus: Sequence[Shapes]) -> Estimate:
        """Estimate the curves, each with the best shape on its menu."""
        largest = [menu[-1] for menu in menus]
        if all(len(menu) == 1 for menu in menus):
            estimate = self.estimate(largest)
            was_open = self.options.bend_level < 1 and None in self.options.degree
            return replace(estimate, candidates=tuple(estimate.as_candidates() if was_open else ()))
        table = self._judge(menus)
        estimate = self.estimate(best_shapes(table, len(menus)))
        richest = self._refit_splines(
            self.reweigh(estimate.working, estimate.predictor), estimate, largest
        )
        return replace(estimate, candidates=tuple(table), richest=richest.parameters)

    def _judge(self, menus: Sequence[Shapes]) -> list[Candidate]:
        if self.options.bic_moments == "own":  # as published, where all curves grow together
            steps = range(max(map(len, menus)))
            models = ([menu[min(step, len(menu) - 1)] for menu in menus] for step in steps)
            return [row for shapes in models for row in self.estimate(shapes).as_candidates()]
        rough = self.rough([menu[-1] for menu in menus])
        moments = self.moments(rough.weighting.working, rough.predictor)
        return judge_candidates(moments, rough.predictor, menus, self.options.knot_placement)

    def reweigh(self, working: Linearised, predictor: Predictor) -> Linearised:
        """Bring the working model up to date."""
        return Linearised.of(working.sample, predictor)

    def moments(self, working: Linearised, predictor: Predictor) -> Moments:
        return Moments.of(self.reweigh(working, predictor), predictor)

    def rough(self, shapes: Shapes) -> Solution:
        """Go most of the way to a GEE fit with these splines, from each start. Return the best."""
        placement, reweigh = self.options.knot_placement, partial(self.reweigh, self.problem)
        starts = [
            fit_splines(self.problem, each, shapes, placement) for each in self._starts(shapes)
        ]
        penalty = choose_penalty(starts[0], reweigh(starts[0]))
        solutions = [minimise(start, reweigh, penalty, _ROUGH_STEPS, LOOSE) for start in starts]
        if len(solutions) > 1:
            common = solutions[0].weighting
            # Rounding lets the first of equivalent optima win.
            solutions.sort(key=lambda each: round(objective(each.predictor, common, penalty), 1))
        return self.settle(solutions[0], penalty)

    def settle(self, rough: Solution, penalty: float) -> Solution:
        return rough

    def estimate(self, shapes: Shapes) -> Estimate:
        """Solve the estimating equations with these splines."""
        rough = self.rough(shapes)
        reweigh, start = partial(self.reweigh, self.problem), rough.predictor
        penalty = self.options.penalty or (0.0,) * len(shapes)
        if start.parameters.is_knot.any():
            start = self._refit_splines(reweigh(start), rough, shapes)
            if self.options.penalty is None:
                weighting = self._spare_moments(self.problem, start) or rough.weighting
                penalty = (choose_penalty(start, weighting),) * len(shapes)
                del weighting  # its instruments are large

        pilot = solution = minimise(start, reweigh, penalty, self.options.maxiter)
        working = reweigh(pilot.predictor)
        if moments := self._spare_moments(working, pilot.predictor):
            solution = self._minimise_qif(pilot.predictor, moments, penalty)
        if self.options.method == "two-step" and not pilot.converged:
            solution = replace(solution, converged=False)
        return Estimate(**vars(solution), working=working, penalty=penalty)

    def _starts(self, shapes: Shapes) -> list[list[Floats]]:
        """Return a few starts, each with one vector for each term. Lines need no search."""
        if self.given is not None:
            return [list(self.given)]
        return [trends(self.problem)] if max(shapes) <= LINE else self._optima

    @cached_property
    def _optima(self) -> list[list[Floats]]:
        return best_directions(self.problem)

    def _refit_splines(self, working: Linearised, solution: Solution, shapes: Shapes) -> Predictor:
        """Keep the loadings, and place and fit new splines on their indices."""
        loadings = [curve.loadings for curve in solution.predictor.parameters.curves]
        return fit_splines(working, loadings, shapes, self.options.knot_placement)

    def _spare_moments(self, working: Linearised, predictor: Predictor) -> Moments | None:
        """Return the moments if a QIF is wanted and they outnumber the parameters."""
        if self.options.method == "gee" or not working.sample.has_neighbours:
            return None
        moments = self.moments(working, predictor)
        return moments if moments.rank > len(predictor.parameters.vector) else None

    def _minimise_qif(
        self, start: Predictor, moments: Moments, penalty: tuple[float, ...]
    ) -> Solution:
        maxiter, is_tangent = self.options.maxiter, start.parameters.is_tangent
        if self.options.method != "iterated":
            return minimise(start, lambda _: moments, penalty, maxiter)
        blocks = [block for block in (~is_tangent, is_tangent) if block.any()]
        return minimise(
            start, partial(self.moments, moments.working), penalty, maxiter, blocks=blocks
        )
