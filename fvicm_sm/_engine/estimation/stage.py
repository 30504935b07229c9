"""A stage of a fit estimates some curves: it selects their sizes, then solves for them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fvicm_sm._engine.directions.starts import Starts
from fvicm_sm._engine.estimation.gee import WorkingProblem
from fvicm_sm._engine.estimation.moments import Moments, Weighting
from fvicm_sm._engine.estimation.newton import LOOSE, Penalty, Solution, minimise, objective
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.selection.bic import Candidate, best_shapes, judge_candidates
from fvicm_sm._engine.selection.penalty import choose_penalty
from fvicm_sm._engine.splines import Shape

_ROUGH_STEPS = 15


@dataclass(frozen=True)
class Estimate:
    """A stage's solution, the `working` weights of its pilot, and each curve's `penalty`.

    After selection, `richest` refits the curves at their largest size, with the same loadings.
    `pilot` is as in a `Fit`.
    """

    solution: Solution
    working: Weighting
    penalty: tuple[float, ...]
    candidates: tuple[Candidate, ...] = ()
    richest: Parameters | None = None
    pilot: Parameters | None = None

    @property
    def parameters(self) -> Parameters:
        return self.solution.predictor.parameters

    @property
    def qif(self) -> float:
        """The quadratic inference function, which is zero if no moments are to spare."""
        weighting, eta = self.solution.weighting, self.solution.predictor.eta
        return weighting.value(eta) if isinstance(weighting, Moments) else 0.0

    def as_candidates(self) -> tuple[Candidate, ...]:
        """Return each curve's row of the selection table, judged on this estimate's own moments."""
        qif, size, curves = self.qif, len(self.parameters.vector), enumerate(self.parameters.curves)
        bic = qif + size * float(np.log(len(self.working.sample.clusters)))
        return tuple(Candidate(at, *curve.spline.shape, size, qif, bic) for at, curve in curves)


@dataclass(frozen=True)
class Stage(ABC):
    """`starts` gives loadings to begin from, and `problem` supplies the other parameters."""

    problem: WorkingProblem
    starts: Starts
    options: Options

    @abstractmethod
    def rough(self, shapes: Sequence[Shape]) -> Solution:
        """Go most of the way to a GEE fit with these splines."""

    @abstractmethod
    def reweigh(self, working: Weighting, predictor: Predictor) -> Weighting:
        """Bring least-squares weights up to date, if this stage does so at every step."""

    @abstractmethod
    def moments(self, working: Weighting, predictor: Predictor) -> Moments:
        """Return the QIF's moments at a predictor."""

    @abstractmethod
    def estimate(self, shapes: Sequence[Shape]) -> Estimate:
        """Solve the estimating equations with these splines."""

    def run(self, menus: Sequence[Sequence[Shape]]) -> Estimate:
        """Estimate the curves, each with the best shape on its menu."""
        if all(len(menu) == 1 for menu in menus):
            estimate, options = self.estimate([menu[0] for menu in menus]), self.options
            was_tested = options.bend_level < 1 and None in options.degree
            return replace(estimate, candidates=estimate.as_candidates() if was_tested else ())
        largest = [menu[-1] for menu in menus]
        is_common = self.options.bic_moments == "common"
        table = (self._judge_on_common_moments if is_common else self._judge_on_own_moments)(menus)
        estimate = self.estimate(best_shapes(table, len(menus)))
        richest = self._refit_curves(estimate.working, estimate.solution.predictor, largest)
        return replace(estimate, candidates=tuple(table), richest=richest.parameters)

    def _judge_on_common_moments(self, menus: Sequence[Sequence[Shape]]) -> list[Candidate]:
        rough = self.rough([menu[-1] for menu in menus])
        moments = self.moments(rough.weighting, rough.predictor)
        return judge_candidates(moments, rough.predictor, menus, self.options.knot_placement)

    def _judge_on_own_moments(self, menus: Sequence[Sequence[Shape]]) -> list[Candidate]:
        """As published: all curves grow together, and each model has its own moments."""
        table: list[Candidate] = []
        for step in range(max(map(len, menus))):
            shapes = [menu[min(step, len(menu) - 1)] for menu in menus]
            table += self.estimate(shapes).as_candidates()
        return table

    def _best_start(self, shapes: Sequence[Shape]) -> tuple[Solution, float]:
        """Descend roughly from each start. Return the best, and the penalty that they had."""
        placement = self.options.knot_placement
        starts = [self.problem.fit_curves(each, shapes, placement) for each in self.starts(shapes)]
        reweigh, penalty = partial(self.reweigh, self.problem.weighting), 0.0
        if starts[0].parameters.is_knot.any():
            penalty = choose_penalty(starts[0], reweigh(starts[0]))
        solutions = [minimise(start, reweigh, penalty, _ROUGH_STEPS, LOOSE) for start in starts]
        if len(solutions) > 1:
            common = solutions[0].weighting
            # Rounding lets the first of equivalent optima win.
            solutions.sort(key=lambda each: round(objective(each.predictor, common, penalty), 1))
        return solutions[0], penalty

    def _refit_curves(
        self, working: Weighting, predictor: Predictor, shapes: Sequence[Shape]
    ) -> Predictor:
        """Keep the loadings, and fit new splines to their indices by least squares."""
        loadings = [curve.loadings for curve in predictor.parameters.curves]
        problem = WorkingProblem.at(self.reweigh(working, predictor), predictor.eta)
        return problem.fit_curves(loadings, shapes, self.options.knot_placement)

    def _spare_moments(self, working: Weighting, predictor: Predictor) -> Moments | None:
        """Return the moments if a QIF is wanted and they outnumber the parameters."""
        if self.options.method == "gee" or not working.sample.has_neighbours:
            return None
        moments = self.moments(working, predictor)
        return moments if moments.rank > len(predictor.parameters.vector) else None

    def _minimise_qif(
        self, start: Predictor, working: Weighting, moments: Moments, penalty: Penalty
    ) -> Solution:
        maxiter, is_tangent = self.options.maxiter, start.parameters.is_tangent
        if self.options.method != "iterated":
            return minimise(start, lambda _: moments, penalty, maxiter)
        blocks = [block for block in (~is_tangent, is_tangent) if block.any()]
        return minimise(start, partial(self.moments, working), penalty, maxiter, blocks=blocks)
