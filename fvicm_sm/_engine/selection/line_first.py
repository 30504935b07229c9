"""A curve whose degree is to be selected is a line, unless the test of linearity rejects.

BIC cannot decide that: it charges a bend as if its direction were known, though it was the best of
all directions. It does choose among the bends.
"""

from collections.abc import Sequence

import numpy as np

from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters
from fvicm_sm._engine.score.draws import DEFAULT_DRAWS, DEFAULT_SEED
from fvicm_sm._engine.score.events import lack_of_events
from fvicm_sm._engine.score.hypotheses import score_problem
from fvicm_sm._engine.score.statistic import NothingToTestError
from fvicm_sm._engine.splines import LINE, Shape

Shapes = Sequence[Shape]


def is_tested(candidate_set: Shapes, options: Options, curve_number: int) -> bool:
    """Tell whether the test of linearity decides between a line and the other candidates."""
    return (
        options.bend_level < 1
        and options.degree[curve_number] is None
        and LINE in candidate_set
        and len(candidate_set) > 1
    )


def narrow_before_fit(
    guard: Guard, candidate_sets: Sequence[Shapes], options: Options
) -> list[Shapes]:
    """Run the tests that need no fit: each modifier's, or m0's if there is no other curve."""
    no_effects = Parameters((), np.empty(0))
    narrowed = list(candidate_sets)
    tested = range(1, len(narrowed)) if len(narrowed) > 1 else [0]
    for number in tested:
        narrowed[number] = narrow_by_linearity_test(
            guard, no_effects, narrowed[number], options, number
        )
    return narrowed


def narrow_by_linearity_test(
    guard: Guard, effects: Parameters, candidate_set: Shapes, options: Options, curve_number: int
) -> Shapes:
    """Return the shapes that are left for a curve. m0's test takes the others' `effects`."""
    if not is_tested(candidate_set, options, curve_number):
        return candidate_set
    if not options.bend_level or lack_of_events(guard.sample, curve_number, "linear"):
        return [LINE]
    try:
        problem = score_problem(guard, [curve_number], "linear", effects)
        if guard.sample.is_large:  # where the draws are the least of the cost
            verdict = problem.test(DEFAULT_DRAWS, DEFAULT_SEED)
            guard.shared[(curve_number,), "linear"] = verdict
            is_bent = verdict.pvalue <= options.bend_level
        else:
            is_bent = problem.rejects(options.bend_level)
    except NothingToTestError:
        return [LINE]
    return candidate_set[1:] if is_bent else [LINE]
