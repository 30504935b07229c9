"""A curve whose degree is left open is a straight line, unless the test of linearity rejects.

BIC cannot decide that: it charges a bend as if its direction were known, though it was the best of
all directions. It does choose among the bends.
"""

from collections.abc import Sequence

import numpy as np

from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters
from fvicm_sm._engine.score.events import lack_of_events
from fvicm_sm._engine.score.hypotheses import score_problem
from fvicm_sm._engine.score.statistic import NothingToTestError
from fvicm_sm._engine.splines import LINE, Shape

Menu = Sequence[Shape]


def is_tested(menu: Menu, options: Options, curve_number: int) -> bool:
    """Tell whether the test decides between curve `curve_number`'s line and the rest of its menu."""
    return (
        options.bend_level < 1
        and options.degree[curve_number] is None
        and LINE in menu
        and len(menu) > 1
    )


def first_menus(guard: Guard, menus: Sequence[Menu], options: Options) -> list[Menu]:
    """Run the tests that need no fit: each modifier's, or m0's if there is no other curve."""
    none = Parameters((), np.empty(0))
    return [
        tested_menu(guard, none, menu, options, curve_number)
        if curve_number or len(menus) == 1
        else menu
        for curve_number, menu in enumerate(menus)
    ]


def tested_menu(
    guard: Guard, effects: Parameters, menu: Menu, options: Options, curve_number: int
) -> Menu:
    """Return the shapes that are left for a curve. m0's test takes the others' `effects`."""
    if not is_tested(menu, options, curve_number):
        return menu
    if not options.bend_level or lack_of_events(guard.sample, curve_number, "linear"):
        return [LINE]
    try:
        is_bent = score_problem(guard, [curve_number], "linear", effects).rejects(
            options.bend_level
        )
    except NothingToTestError:
        return [LINE]
    return menu[1:] if is_bent else [LINE]
