"""Install the R package fvicm, tied to this Python."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from r_bridge._requirements import RUnavailableError, find_program, how_to_install, missing_packages

PACKAGE = Path(__file__).parent / "fvicm"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m r_bridge", description=__doc__)
    parser.add_argument("action", choices=["install"])
    parser.add_argument("--library", help="the R library to install into (default: R's own)")
    library = parser.parse_args().library
    try:
        if missing := missing_packages(["generics", "reticulate"]):
            raise RUnavailableError(how_to_install(missing))
    except RUnavailableError as error:
        parser.exit(1, f"{error}\n")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(shutil.copytree(PACKAGE, Path(folder) / "fvicm"))
        (source / "inst").mkdir(exist_ok=True)
        (source / "inst" / "python").write_text(sys.executable + "\n", encoding="utf-8")
        target = [f"--library={library}"] if library else []
        return subprocess.run(
            [find_program("R") or "R", "CMD", "INSTALL", *target, str(source)], check=False
        ).returncode


if __name__ == "__main__":
    sys.exit(main())
