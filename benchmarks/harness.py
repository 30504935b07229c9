"""Run seeded replicates in parallel, and resume after a stop."""

import json
import os
import warnings
import zlib
from argparse import ArgumentParser
from collections.abc import Callable, Mapping
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from fvicm_sm import FVICM, FVICMResults

HERE = Path(__file__).parent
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


def command(name: str, description: str | None, **options: str | list[str]) -> ArgumentParser:
    """Return a study's parser. Each of its `options` has its help, or a list of its choices."""
    parser = ArgumentParser(prog=f"python -m benchmarks.{name}", description=description)
    for option, given in options.items():
        if isinstance(given, str):
            parser.add_argument(f"--{option}", help=given)
        else:
            parser.add_argument(f"--{option}", choices=given, nargs="+", default=given)
    return parser


class Study:
    """Replicates are appended to a file as they finish, so a rerun picks up where it stopped."""

    def __init__(self, name: str, description: str | None, **options: str | list[str]) -> None:
        parser = command(name, description, **options)
        parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes to use")
        parser.add_argument("--fresh", action="store_true", help="discard saved replicates")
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
