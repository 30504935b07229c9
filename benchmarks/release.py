"""Compare the joint fit's numbers with the first release's, and times with the second's.

Each side runs in a process of its own. Use a quiet machine.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.guard_designs import Case
from benchmarks.harness import HERE, command, fit
from benchmarks.mixture_designs import Mixture
from benchmarks.real_data import FOLDER_HELP, REAL
from benchmarks.releases import FIRST, SECOND, checked_out, worker
from benchmarks.tables import publish
from benchmarks.weak_designs import Weak

ROUNDS = 5
# It uses only what both versions have.
FITTER = """
import time, warnings
import numpy as np
from fvicm_sm import FVICM
warnings.simplefilter("ignore")
def answer(task):
    data, formula, model, fit, summarises = task
    start = time.process_time()
    results = FVICM.from_formula(formula, data, **model).fit(**fit)
    if summarises:
        results.summary()
    return time.process_time() - start, np.r_[results.params, results.bse]
"""
ONCE = """
import time, warnings
import statsmodels.genmod.families
from fvicm_sm import FVICM
warnings.simplefilter("ignore")
def megabytes():
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
def answer(task):
    (data, formula, model), summarises = task
    start, before = time.process_time(), megabytes()
    results = FVICM.from_formula(formula, data, **model).fit()
    fitted, peak = time.process_time(), megabytes()
    summary = summarises and results.summary() and time.process_time() - fitted
    return fitted - start, summary or float("nan"), peak, peak - before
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
    pairs = [(ours((*task, joint, False))[1], theirs((*task, {}, False))[1]) for task in tasks]
    gaps = [np.max(np.abs(a - b) / np.maximum(np.abs(b), 1)) for a, b in pairs]
    return {"data": name, "data sets": len(tasks), "largest gap": f"{max(gaps):.0e}"}


def timing(sides: Sides, name: str, tasks: list[Task], summarises: bool = False) -> dict[str, Any]:
    # A machine's speed drifts within seconds, so the sides take turns at each fit.
    rounds = [
        [[side((*task, {}, summarises))[0] for side in sides] for task in tasks]
        for _ in range(2 if summarises else ROUNDS)
    ]
    ours, theirs = 1000 * np.min(rounds, axis=0).mean(axis=0)
    return {
        "data": name,
        "now, ms": f"{ours:,.0f}",
        "second release, ms": f"{theirs:,.0f}",
        "ratio": f"{ours / theirs:.2f}",
    }


def straight(design: Mixture, count: int) -> list[Task]:
    """Return the first data sets whose curves are both kept straight."""
    samples = (design.simulate(np.random.default_rng(seed))[0] for seed in range(100))
    kept = (data for data in samples if fit(data, design.formula).degree == (1, 1))
    return [(data, design.formula, {"groups": "id"}) for data in islice(kept, count)]


def large(release: Path, name: str, task: Task) -> dict[str, Any]:
    """Take the best of a few runs, each in a new process so that the peak memory is its own."""

    def run(package: Path, summarises: bool) -> Any:
        with worker(package, ONCE) as answer:
            return answer((task, summarises))

    rounds = range(3 if len(task[0]) < 10**6 else 1)
    runs = [[run(package, not at) for package in (HERE.parent, release)] for at in rounds]
    labels = {"fit, s": 2, "first summary, s": 2, "peak, MB": 0, "of it the fit's": 0}
    return {"design": name, "rows": f"{len(task[0]):,}"} | {
        label: f"{ours:,.{digits}f} ({ours / theirs:.2f})"
        for (label, digits), (ours, theirs) in zip(
            labels.items(), np.nanmin(runs, 0).T, strict=True
        )
    }


def large_tasks() -> Iterator[tuple[str, Task]]:
    for n_rows in (20_000, 200_000, 1_000_000):
        yield "paper", simulated(Case(n_subjects=n_rows // 10), 1)[0]
    for n_rows in (20_000, 200_000, 1_000_000):
        design = Weak(0, n_subjects=n_rows // 4)
        data = design.simulate(np.random.default_rng(0))
        yield "weak, a = 0", (data, design.formula, {"groups": "id", "time": "visit"})


def main() -> None:
    parts = ["numbers", "time", "large"]
    arguments = command("release", __doc__, data=FOLDER_HELP, only=parts).parse_args()
    both = {"paper": Case(), "dose": Case("dose", 163)}
    others = {
        "8 exposures": Case(n_exposures=8),
        "Poisson": Case(family="poisson"),
        "binary, 500 subjects": Case(n_subjects=500, family="binomial"),
    }
    shared = {name: simulated(case, 10) for name, case in others.items()}
    shared["the six real data sets"] = real(arguments.data)
    if "numbers" in arguments.only:
        cells = {name: simulated(case, 500) for name, case in both.items()} | shared
        with beside(FIRST) as sides:
            publish("validation.md", "release", [agreement(sides, *cell) for cell in cells.items()])
    if "time" in arguments.only:
        lines = {f"lines, {p} exposures": straight(Mixture("normal", p), 6) for p in (3, 12)}
        cells = {name: simulated(case, 10) for name, case in both.items()} | shared | lines
        lines["NHANES"] = [real(arguments.data)[list(REAL).index("NHANES")]]
        with beside(SECOND) as sides:
            publish("performance.md", "release", [timing(sides, *cell) for cell in cells.items()])
            publish("performance.md", "lines", [timing(sides, *c, True) for c in lines.items()])
    if "large" in arguments.only:
        with checked_out(SECOND) as release:
            publish("performance.md", "large", [large(release, *each) for each in large_tasks()])


@contextmanager
def beside(commit: str) -> Iterator[Sides]:
    with (
        checked_out(commit) as release,
        worker(HERE.parent, FITTER) as ours,
        worker(release, FITTER) as theirs,
    ):
        yield ours, theirs


if __name__ == "__main__":
    main()
