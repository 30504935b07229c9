"""A curve whose degree is left open is a straight line, unless the test of linearity rejects.

BIC cannot decide that: it charges a bend as if its direction were known, though it was the best of
all directions. It does choose among the bends.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.score.events import lack_of_events
from fvicm_sm._engine.score.hypotheses import main_problem, modifiers_problem
from fvicm_sm._engine.score.problem import ScoreProblem
from fvicm_sm._engine.score.statistic import NothingToTestError
from fvicm_sm._engine.splines import LINE, Shape

Menu = Sequence[Shape]


def is_tested(menu: Menu, options: Options, at: int) -> bool:
    """Tell whether the test decides between curve `at`'s line and the rest of its menu."""
    return options.bend_level < 1 and options.degree[at] is None and LINE in menu and len(menu) > 1


def first_menus(guard: Guard, menus: Sequence[Menu], options: Options) -> list[Menu]:
    """Run the tests that need no fit: each modifier's, or m0's if there is no other curve."""
    main, *others = menus
    if not others:
        return [main_menu(guard, Parameters((), np.empty(0)), main, options)]
    return [main] + [
        _decide(guard.sample, menu, options, at, partial(modifiers_problem, guard, [at], "linear"))
        for at, menu in enumerate(others, start=1)
    ]


def main_menu(guard: Guard, effects: Parameters, menu: Menu, options: Options) -> Menu:
    """Return the shapes that are left for m0, given the modifiers' curves."""
    return _decide(guard.sample, menu, options, 0, partial(main_problem, guard, effects, "linear"))


def _decide(
    sample: Sample, menu: Menu, options: Options, at: int, problem: Callable[[], ScoreProblem]
) -> Menu:
    if not is_tested(menu, options, at):
        return menu
    if not options.bend_level or lack_of_events(sample, at, "linear"):
        return [LINE]
    try:
        return menu[1:] if problem().rejects(options.bend_level) else [LINE]
    except NothingToTestError:
        return [LINE]
