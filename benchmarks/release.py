"""Compare with the first release, commit 8db537b: the joint fit's numbers, and the default's time.

Each side runs in a process of its own. Use a quiet machine.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.guard_designs import Case
from benchmarks.harness import HERE, command
from benchmarks.real_data import FOLDER_HELP, REAL
from benchmarks.releases import first_release, worker
from benchmarks.tables import publish

ROUNDS = 7
# It uses only what both versions have.
FITTER = """
import time, warnings
import numpy as np
from fvicm_sm import FVICM
warnings.simplefilter("ignore")
# Freeing a large array speeds up glibc's allocator. Only today's version does so itself.
np.empty(2**25 - 2**16, np.uint8)
def answer(task):
    data, formula, model, fit = task
    start = time.process_time()
    results = FVICM.from_formula(formula, data, **model).fit(**fit)
    return time.process_time() - start, np.r_[results.params, results.bse]
"""
Task = tuple[pd.DataFrame, str, dict[str, Any]]
Sides = tuple[Callable[[Any], Any], Callable[[Any], Any]]


def simulated(case: Case, count: int) -> list[Task]:
    options = {"groups": "id", "time": "visit", "family": case.family}
    return [(*case.simulate(np.random.default_rng(seed))[:2], options) for seed in range(count)]


def real(folder: str | None) -> list[Task]:
    return [
        (data := each.read(folder), each.model(data).formula, {"groups": each.groups})
        for each in REAL.values()
    ]


def agreement(sides: Sides, name: str, tasks: list[Task]) -> dict[str, Any]:
    (ours, theirs), joint = sides, {"guard": False, "method": "two-step"}
    pairs = [(ours((*task, joint))[1], theirs((*task, {}))[1]) for task in tasks]
    gaps = [np.max(np.abs(a - b) / np.maximum(np.abs(b), 1)) for a, b in pairs]
    return {"data": name, "data sets": len(tasks), "largest gap": f"{max(gaps):.0e}"}


def timing(sides: Sides, name: str, tasks: list[Task]) -> dict[str, Any]:
    # A machine's speed drifts within seconds, so the sides take turns at each fit.
    rounds = [[[side((*task, {}))[0] for side in sides] for task in tasks] for _ in range(ROUNDS)]
    ours, theirs = 1000 * np.min(rounds, axis=0).mean(axis=0)
    return {
        "data": name,
        "default, ms": f"{ours:,.0f}",
        "first release, ms": f"{theirs:,.0f}",
        "ratio": f"{ours / theirs:.2f}",
    }


def main() -> None:
    arguments = command("release", __doc__, data=FOLDER_HELP, only=["numbers", "time"]).parse_args()
    both = {"paper": Case(), "dose": Case("dose", 163)}
    others = {
        "8 exposures": Case(n_exposures=8),
        "Poisson": Case(family="poisson"),
        "binary, 500 subjects": Case(n_subjects=500, family="binomial"),
    }
    shared = {name: simulated(case, 10) for name, case in others.items()}
    shared["the six real data sets"] = real(arguments.data)
    with (
        first_release() as release,
        worker(HERE.parent, FITTER) as ours,
        worker(release, FITTER) as theirs,
    ):
        compare, time = (partial(each, (ours, theirs)) for each in (agreement, timing))
        if "numbers" in arguments.only:
            cells = {name: simulated(case, 500) for name, case in both.items()} | shared
            publish("validation.md", "release", [compare(*cell) for cell in cells.items()])
        if "time" in arguments.only:
            cells = {name: simulated(case, 20) for name, case in both.items()} | shared
            for count in (2_000, 20_000):
                cells[f"paper, {count:,} subjects"] = simulated(Case(n_subjects=count), 2)
            publish("performance.md", "release", [time(*cell) for cell in cells.items()])


if __name__ == "__main__":
    main()
