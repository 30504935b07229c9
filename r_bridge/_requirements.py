"""Find out what is missing on the R side, and say how to install it."""

import os
import shutil
import subprocess
from collections.abc import Sequence


class RUnavailableError(ImportError):
    """R, rpy2 or an R package is missing. The message says what to install."""


def find_program(name: str) -> str | None:
    """Look under R_HOME first, since that is the R that rpy2 starts."""
    home = os.environ.get("R_HOME")
    return (home and shutil.which(name, path=os.path.join(home, "bin"))) or shutil.which(name)


def _ask_r(code: str, *arguments: str) -> list[str]:
    rscript = find_program("Rscript")
    if rscript is None:
        raise RUnavailableError(
            "R was not found: Rscript is neither on the PATH nor under R_HOME. Install R; on "
            "Debian or Ubuntu, run 'apt-get install r-base-core r-base-dev libtirpc-dev'."
        )
    done = subprocess.run(
        [rscript, "-e", code, *arguments], capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RUnavailableError(f"R is installed, but does not start: {done.stderr.strip()}")
    return done.stdout.split()


def r_version() -> tuple[int, ...]:
    return tuple(map(int, _ask_r("cat(format(getRversion()))")[-1].split(".")))


def rpy2_requirement(version: tuple[int, ...]) -> str:
    """Name the rpy2 that works with a version of R."""
    return "rpy2>=3.6.7" if version >= (4, 5) else "rpy2==3.5.17"


def missing_packages(names: Sequence[str]) -> list[str]:
    code = "cat(Filter(function(name) !nzchar(system.file(package = name)), commandArgs(TRUE)))"
    return _ask_r(code, *names)


def debian_packages(names: Sequence[str]) -> list[str]:
    return [f"r-cran-{name.lower()}" for name in names]


def how_to_install(names: Sequence[str]) -> str:
    quoted = ", ".join(f'"{name}"' for name in names)
    return (
        f"R lacks {', '.join(names)}. In R, run install.packages(c({quoted})); or on Debian or "
        f"Ubuntu, run 'apt-get install {' '.join(debian_packages(names))}'."
    )
