"""Run code against the first release, taken from git, in a process of its own."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.harness import HERE

COMMIT = "8db537b"


@contextmanager
def first_release() -> Iterator[Path]:
    """Yield a folder that holds its package."""
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", COMMIT, "fvicm_sm"], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        yield Path(scratch)


def run_with(folder: Path, program: str, tasks: Any) -> Any:
    """Run a program that reads a pickle and writes one, with the package in `folder`."""
    done = subprocess.run(
        [sys.executable, "-c", program],
        input=pickle.dumps(tasks),
        stdout=subprocess.PIPE,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"},
        check=True,
    )
    return pickle.loads(done.stdout)
