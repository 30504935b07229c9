"""A stage of a fit estimates some curves: it selects their sizes, then solves for them.

The base class is the paper's estimator, which solves for all of a sample's curves and covariates at
once: a penalized GEE, and from there a QIF unless the method is "gee".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from fvicm_sm._engine.directions.starts import WITHIN_REACH, cubic_optima, likely_directions
from fvicm_sm._engine.estimation.forms import Expansion, Moments, quadratic_form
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
# In radians. After a Newton step this short, the error is about its square: in a large sample a
# further step would only confirm that.
_LEAST_TURN = 0.01
Shapes = Sequence[Shape]
# Each curve's loadings. None stands for its linear trend.
Start = Sequence[Floats | None]


@dataclass(frozen=True)
class Estimate(Solution):
    """After selection, `largest_splines` has the largest splines, with the same loadings."""

    candidates: tuple[Candidate, ...] = ()
    largest_splines: Parameters | None = None


@dataclass(frozen=True)
class Stage:
    """The estimation of a linearised `problem`'s curves, from a `start` or else from a search."""

    problem: Linearised
    start: Start | None
    options: Options

    def run(self, candidate_sets: Sequence[Shapes]) -> Estimate:
        """Estimate the curves, each with the shape in its candidate set that has the least BIC."""
        largest = [candidate_set[-1] for candidate_set in candidate_sets]
        if all(len(candidate_set) == 1 for candidate_set in candidate_sets):
            solution = self.solve(largest)
            was_selected = self.options.bend_level < 1 and None in self.options.degree
            table = _selection_rows(solution) if was_selected else ()
            return Estimate(**vars(solution), candidates=table)
        table = tuple(self._judge(candidate_sets))
        solution = self.solve(best_shapes(table, len(candidate_sets)))
        largest_splines = self.refit_splines(solution, largest).parameters
        return Estimate(**vars(solution), candidates=table, largest_splines=largest_splines)

    def _judge(self, candidate_sets: Sequence[Shapes]) -> list[Candidate]:
        if self.options.bic_moments == "own":  # as published, where all curves grow together
            steps = range(max(map(len, candidate_sets)))
            models = (
                [
                    candidate_set[min(step, len(candidate_set) - 1)]
                    for candidate_set in candidate_sets
                ]
                for step in steps
            )
            return [row for shapes in models for row in _selection_rows(self.solve(shapes))]
        rough = self.rough([candidate_set[-1] for candidate_set in candidate_sets])
        moments = self.moments(rough.working, rough.predictor)
        return judge_candidates(
            moments, rough.predictor, candidate_sets, self.options.knot_placement
        )

    def update_working_model(self, working: Linearised, predictor: Predictor) -> Linearised:
        """Bring the working model up to date."""
        return Linearised.of(working.sample, predictor)

    def moments(self, working: Linearised, predictor: Predictor) -> Moments:
        return Moments.of(self.update_working_model(working, predictor), predictor)

    def rough(self, shapes: Shapes) -> Solution:
        """Fit the GEE with these splines to a loose tolerance from each start. Return the best."""
        update_working_model = partial(self.update_working_model, self.problem)
        is_linear = self.problem.nuisance or self.problem.sample.family.is_identity
        least_turn = _LEAST_TURN if self.problem.sample.is_large and is_linear else 0
        solutions = list[Solution]()
        for loadings in self._starts(shapes):
            start = fit_splines(self.problem, loadings, shapes, self.options.knot_placement)
            penalty = solutions[0].penalty if solutions else None
            solutions.append(
                minimise(
                    start, update_working_model, penalty, _ROUGH_STEPS, LOOSE, least_turn=least_turn
                )
            )

        def misfit(each: Solution) -> float:
            """Return the penalized form, rounded so that the first of equivalent optima wins."""
            common = quadratic_form(each.predictor, solutions[0].weighting)
            return round(common + roughness(each.predictor, each.penalty), 1)

        return min(solutions, key=misfit) if len(solutions) > 1 else solutions[0]

    def _starts(self, shapes: Shapes) -> list[list[Floats]]:
        """Return a few starts, each with one vector for each term. Lines need no search."""
        if self.start is None and max(shapes) > LINE:
            return self._optima
        start = self.start or [None] * len(shapes)
        return [[self._trends[number] if own is None else own for number, own in enumerate(start)]]

    @cached_property
    def _trends(self) -> list[Floats]:
        return [directions[0] for directions in likely_directions(*self.search)]

    @property
    def search(self) -> tuple[Linearised, Sequence[Term]]:
        """The model and the terms in which the search looks for directions."""
        terms = self.problem.sample.terms
        linear = self.problem.sample.linear
        return self.problem.with_nuisance(*(term.multiplier for term in terms), linear), terms

    @cached_property
    def _optima(self) -> list[list[Floats]]:
        return [loadings for _, loadings in cubic_optima(*self.search, WITHIN_REACH)]

    def refit_splines(self, solution: Solution, shapes: Shapes) -> Predictor:
        """Keep the loadings, and place and fit new splines on their indices."""
        working = self.update_working_model(solution.working, solution.predictor)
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
        pilot = minimise(
            start, partial(self.update_working_model, self.problem), penalty, self.options.maxiter
        )
        return pilot, self.spare_moments(self.problem, pilot.predictor)

    def solve(self, shapes: Shapes) -> Solution:
        """Fit the GEE with these splines, and from there the QIF if there are moments to spare."""
        pilot, moments = self.pilot(self.rough(shapes))
        maxiter = self.options.maxiter
        if moments is None:
            return pilot
        if self.options.method == "iterated":
            refresh = partial(self.moments, pilot.working)
            return minimise(pilot.predictor, refresh, pilot.penalty, maxiter, alternates=True)
        solution = minimise(pilot.predictor, lambda _: moments, pilot.penalty, maxiter)
        return replace(solution, converged=solution.converged and pilot.converged)


def _selection_rows(solution: Solution) -> tuple[Candidate, ...]:
    """Return each curve's row of the selection table, judged on this solution's own moments."""
    size = len(solution.parameters.vector)
    count = len(solution.working.sample.clusters)
    qif = solution.qif
    shapes = enumerate(solution.parameters.shapes)
    return tuple(
        Candidate.of(curve_number, shape, size, qif, count) for curve_number, shape in shapes
    )
