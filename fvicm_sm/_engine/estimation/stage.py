"""A stage of a fit estimates some curves: it selects their sizes, then solves for them.

The base class is the paper's estimator, which solves for all of a sample's curves and covariates at
once: a penalized GEE, and from there a QIF unless the method is "gee".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from fvicm_sm._engine.directions.starts import WITHIN_REACH, cubic_optima, likely_directions
from fvicm_sm._engine.estimation.forms import Expansion, Moments, form
from fvicm_sm._engine.estimation.gee import fit_splines
from fvicm_sm._engine.estimation.newton import LOOSE, Solution, minimise
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Term
from fvicm_sm._engine.selection.bic import Candidate, best_shapes, judge_candidates
from fvicm_sm._engine.selection.penalty import choose_penalty, roughness
from fvicm_sm._engine.splines import LINE, Shape
from fvicm_sm._typing import Floats

# A rough fit only places the knots and starts the pilot, so it need not converge.
_ROUGH_STEPS = 15
Shapes = Sequence[Shape]
# Each curve's loadings. None stands for its linear trend.
Start = Sequence[Floats | None]


@dataclass(frozen=True)
class Estimate(Solution):
    """After selection, `richest` has the largest splines, with the same loadings."""

    candidates: tuple[Candidate, ...] = ()
    richest: Parameters | None = None


@dataclass(frozen=True)
class Stage:
    """The `problem` suggests loadings to start from, unless they are `given`."""

    problem: Linearised
    given: Start | None
    options: Options

    def run(self, menus: Sequence[Shapes]) -> Estimate:
        """Estimate the curves, each with the best shape on its menu."""
        largest = [menu[-1] for menu in menus]
        if all(len(menu) == 1 for menu in menus):
            solution = self.solve(largest)
            options = self.options
            was_open = options.bend_level < 1 and None in options.degree
            return Estimate(**vars(solution), candidates=_as_candidates(solution) * was_open)
        table = tuple(self._judge(menus))
        solution = self.solve(best_shapes(table, len(menus)))
        richest = self.refit_splines(solution, largest).parameters
        return Estimate(**vars(solution), candidates=table, richest=richest)

    def _judge(self, menus: Sequence[Shapes]) -> list[Candidate]:
        if self.options.bic_moments == "own":  # as published, where all curves grow together
            steps = range(max(map(len, menus)))
            models = ([menu[min(step, len(menu) - 1)] for menu in menus] for step in steps)
            return [row for shapes in models for row in _as_candidates(self.solve(shapes))]
        rough = self.rough([menu[-1] for menu in menus])
        moments = self.moments(rough.working, rough.predictor)
        return judge_candidates(moments, rough.predictor, menus, self.options.knot_placement)

    def reweigh(self, working: Linearised, predictor: Predictor) -> Linearised:
        """Bring the working model up to date."""
        return Linearised.of(working.sample, predictor)

    def moments(self, working: Linearised, predictor: Predictor) -> Moments:
        return Moments.of(self.reweigh(working, predictor), predictor)

    def rough(self, shapes: Shapes) -> Solution:
        """Go most of the way to a GEE fit with these splines, from each start. Return the best."""
        reweigh = partial(self.reweigh, self.problem)
        solutions = list[Solution]()
        for loadings in self._starts(shapes):
            start = fit_splines(self.problem, loadings, shapes, self.options.knot_placement)
            penalty = solutions[0].penalty if solutions else None
            solutions.append(minimise(start, reweigh, penalty, _ROUGH_STEPS, LOOSE))

        def misfit(each: Solution) -> float:
            """Rounding lets the first of equivalent optima win."""
            common = form(each.predictor, solutions[0].weighting)
            return round(common + roughness(each.predictor, each.penalty), 1)

        return min(solutions, key=misfit) if len(solutions) > 1 else solutions[0]

    def _starts(self, shapes: Shapes) -> list[list[Floats]]:
        """Return a few starts, each with one vector for each term. Lines need no search."""
        if self.given is None and max(shapes) > LINE:
            return self._optima
        given = self.given or [None] * len(shapes)
        return [
            [
                self._trends[curve_number] if own is None else own
                for curve_number, own in enumerate(given)
            ]
        ]

    @cached_property
    def _trends(self) -> list[Floats]:
        return [directions[0] for directions in likely_directions(*self.search)]

    @property
    def search(self) -> tuple[Linearised, Sequence[Term]]:
        terms = self.problem.sample.terms
        linear = self.problem.sample.linear
        return self.problem.given(*(term.multiplier for term in terms), linear), terms

    @cached_property
    def _optima(self) -> list[list[Floats]]:
        return [loadings for _, loadings in cubic_optima(*self.search, WITHIN_REACH)]

    def refit_splines(self, solution: Solution, shapes: Shapes) -> Predictor:
        """Keep the loadings, and place and fit new splines on their indices."""
        working = self.reweigh(solution.working, solution.predictor)
        loadings = [curve.loadings for curve in solution.parameters.curves]
        return fit_splines(working, loadings, shapes, self.options.knot_placement)

    def spare_moments(self, working: Linearised, predictor: Predictor) -> Moments | None:
        """Return the moments if a QIF is wanted and they outnumber the parameters."""
        if self.options.method == "gee" or not working.sample.has_neighbours:
            return None
        moments = self.moments(working, predictor)
        return moments if moments.rank > len(predictor.parameters.vector) else None

    def pilot(self, rough: Solution) -> tuple[Solution, Moments | None]:
        """Settle the knots and the penalty, and solve the GEE. Return the moments there too."""
        start = rough.predictor
        penalty = self.options.penalty
        if start.parameters.is_knot.any():
            start = self.refit_splines(rough, start.parameters.shapes)
            penalty = penalty or choose_penalty(
                Expansion.of(start, self.spare_moments(self.problem, start) or rough.weighting)
            )
        pilot = minimise(start, partial(self.reweigh, self.problem), penalty, self.options.maxiter)
        return pilot, self.spare_moments(self.problem, pilot.predictor)

    def solve(self, shapes: Shapes) -> Solution:
        """Go on from the pilot to the QIF, if there is one."""
        (pilot, moments) = self.pilot(self.rough(shapes))
        maxiter = self.options.maxiter
        if moments is None:
            return pilot
        if self.options.method == "iterated":
            refresh = partial(self.moments, pilot.working)
            return minimise(pilot.predictor, refresh, pilot.penalty, maxiter, alternates=True)
        solution = minimise(pilot.predictor, lambda _: moments, pilot.penalty, maxiter)
        return replace(solution, converged=solution.converged and pilot.converged)


def _as_candidates(solution: Solution) -> tuple[Candidate, ...]:
    """Return each curve's row of the selection table, judged on this solution's own moments."""
    size = len(solution.parameters.vector)
    count = len(solution.working.sample.clusters)
    qif = solution.qif
    shapes = enumerate(solution.parameters.shapes)
    return tuple(
        Candidate.of(curve_number, shape, size, qif, count) for curve_number, shape in shapes
    )
