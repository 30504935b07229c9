"""Run seeded replicates in parallel, resume after a stop, and publish the tables."""

import argparse
import json
import os
import re
import subprocess
import time
import warnings
import zlib
from collections.abc import Callable, Mapping
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from fvicm_sm import FVICM, FVICMResults

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
FORMULA = "y ~ index(x1, x2, x3) * G"
JOINT: dict[str, Any] = {"guard": False, "method": "two-step", "loading_test": "wald"}

Replicate = Callable[[np.random.Generator], Mapping[str, Any]]


def fit(
    data: pd.DataFrame, formula: str = FORMULA, family: Any = None, **options: Any
) -> FVICMResults:
    """Fit with loadings on the scale of the simulators' true values."""
    model = FVICM.from_formula(
        formula, data, groups="id", time="visit", family=family, standardize=False
    )
    return model.fit(**options)


def rejects(test: Callable[..., Any]) -> bool:
    """Tell whether a bootstrap test with its default draws gives p <= 0.05.

    Fewer draws settle all but the close cases: the default would disagree with a probability
    below 1e-6.
    """
    for n_draws, low, high in ((399, 1 / 400, 0.15), (1999, 0.027, 0.08)):
        if not low < (pvalue := test(n_draws=n_draws).pvalue) <= high:
            return pvalue <= low
    return test().pvalue <= 0.05


class Study:
    """Replicates are appended to a file as they finish, so a rerun picks up where it stopped."""

    def __init__(self, name: str, description: str | None, **options: str) -> None:
        parser = argparse.ArgumentParser(
            prog=f"python -m benchmarks.{name}", description=description
        )
        parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes to use")
        parser.add_argument("--fresh", action="store_true", help="discard saved replicates")
        for option, meaning in options.items():
            parser.add_argument(f"--{option}", help=meaning)
        self.arguments = arguments = parser.parse_args()
        self.jobs, self.path = arguments.jobs, HERE / "cache" / f"{name}.jsonl"
        self.path.parent.mkdir(exist_ok=True)
        if arguments.fresh:
            self.path.unlink(missing_ok=True)

    def run(self, cell: str, replicate: Replicate, count: int) -> pd.DataFrame:
        """Return one row a replicate. One that raised has `error` set, and is never left out."""
        done = {row["number"]: row for row in self._saved() if row["cell"] == cell}
        tasks = [(cell, number, replicate) for number in range(count) if number not in done]
        with Pool(self.jobs) as pool, self.path.open("a") as file:
            rows = pool.imap_unordered(_run_one, tasks, chunksize=5)
            for row in tqdm(rows, cell, count, initial=count - len(tasks), mininterval=2):
                print(json.dumps(row, default=lambda value: value.tolist()), file=file, flush=True)
                done[row["number"]] = row
        return pd.DataFrame([done[number] for number in range(count)])

    def _saved(self) -> list[dict[str, Any]]:
        lines = self.path.read_text().splitlines() if self.path.exists() else []
        return [json.loads(line) for line in lines if line.endswith("}") and line.count("{") == 1]


def _run_one(task: tuple[str, int, Replicate]) -> dict[str, Any]:
    cell, number, replicate = task
    rng = np.random.default_rng([zlib.crc32(cell.encode()), number])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return {"cell": cell, "number": number, "error": None, **replicate(rng)}
        except (ValueError, np.linalg.LinAlgError) as error:
            return {"cell": cell, "number": number, "error": str(error), "converged": False}


def percent(flags: pd.Series) -> str:
    """Give the share of true values. A replicate that raised counts as false."""
    return f"{100 * flags.eq(True).mean():.1f}"


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """Return the median time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def r_seconds(script: str, *arguments: Any) -> float:
    """Run one of our R scripts, which prints its own time last."""
    command = ["Rscript", str(HERE / script), *map(str, arguments)]
    return float(subprocess.run(command, check=True, capture_output=True).stdout.split()[-1])


def publish(page: str, name: str, rows: list[dict[str, Any]]) -> None:
    """Print a table, and put it between its markers in the manual."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    table = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    print(f"\n{table}\n")
    path, block = DOCS / page, f"<!-- table: {name} -->\n{table}\n<!-- end -->"
    text = path.read_text() if path.exists() else ""
    text, found = re.subn(
        f"<!-- table: {name} -->.*?<!-- end -->", lambda _: block, text, flags=re.S
    )
    path.write_text(text if found else f"{text}\n{block}\n")
