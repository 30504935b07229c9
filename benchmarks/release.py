"""Compare with the first release, commit 8db537b: the joint fit's numbers, and the default's time.

Each side runs in a process of its own, and they take turns. Use a quiet machine.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.first_release import first_release, run_with
from benchmarks.guard_designs import Case
from benchmarks.harness import FORMULA, HERE, command
from benchmarks.real_data import FOLDER_HELP, REAL
from benchmarks.tables import publish
from fvicm_sm import datasets

ROUNDS = 7
# It uses only what both versions have, and reads its tasks from the standard input.
WORKER = """
import pickle, sys, time, warnings
import numpy as np
from fvicm_sm import FVICM
warnings.simplefilter("ignore")
answers = []
for data, formula, model, fit in pickle.load(sys.stdin.buffer):
    start = time.process_time()
    results = FVICM.from_formula(formula, data, **model).fit(**fit)
    answers.append((time.process_time() - start, np.r_[results.params, results.bse]))
pickle.dump(answers, sys.stdout.buffer)
"""
Task = tuple[pd.DataFrame, str, dict[str, Any]]


def run(folder: Path, tasks: list[Task], **options: Any) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return each task's seconds, and its estimates and standard errors, with `folder`'s code."""
    answers = run_with(folder, WORKER, [(*task, options) for task in tasks])
    seconds, numbers = zip(*answers, strict=True)
    return np.array(seconds), list(numbers)


def simulated(case: Case, count: int) -> list[Task]:
    options = {"groups": "id", "time": "visit", "family": case.family}
    return [(*case.simulate(np.random.default_rng(seed))[:2], options) for seed in range(count)]


def real(folder: str | None) -> list[Task]:
    return [
        (data := each.read(folder), each.model(data).formula, {"groups": each.groups})
        for each in REAL.values()
    ]


def agreement(release: Path, name: str, tasks: list[Task]) -> dict[str, Any]:
    theirs, ours = (
        run(release, tasks)[1],
        run(HERE.parent, tasks, guard=False, method="two-step")[1],
    )
    gaps = [
        np.max(np.abs(a - b) / np.maximum(np.abs(b), 1)) for a, b in zip(ours, theirs, strict=True)
    ]
    return {"data": name, "data sets": len(tasks), "largest gap": f"{max(gaps):.0e}"}


def timing(release: Path, name: str, tasks: list[Task]) -> dict[str, Any]:
    # The first fit fills the caches of each side.
    tasks = [(datasets.paper_design(), FORMULA, {"groups": "id"}), *tasks]
    rounds = [[run(each, tasks)[0][1:] for each in (HERE.parent, release)] for _ in range(ROUNDS)]
    ours, theirs = 1000 * np.min(rounds, axis=0).mean(axis=1)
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
    with first_release() as release:
        compare, time = (partial(each, release) for each in (agreement, timing))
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
