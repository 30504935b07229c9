"""The embedded R. Data crosses as serialised bytes, so it is never parsed as code."""

import os
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from r_bridge import _wire
from r_bridge._requirements import RUnavailableError, how_to_install, r_version, rpy2_requirement

HERE = Path(__file__).parent
_LIBRARY_PATH = "LD_LIBRARY_PATH"


@cache
def robjects() -> Any:
    """Start R, and return rpy2's interface to it."""
    version = r_version()
    fix = f"For R {'.'.join(map(str, version))}, run: pip install '{rpy2_requirement(version)}'"
    libraries = os.environ.get(_LIBRARY_PATH)
    try:
        return import_module("rpy2.robjects")
    except ModuleNotFoundError:
        raise RUnavailableError(f"rpy2 is not installed. {fix}") from None
    except Exception as error:  # a mismatch raises cffi's own error
        raise RUnavailableError(f"rpy2 does not work with this R ({error}). {fix}") from error
    finally:
        # rpy2 adopts R's search path, with which child Pythons can load the wrong libpython.
        os.environ.pop(_LIBRARY_PATH, None)
        if libraries is not None:
            os.environ[_LIBRARY_PATH] = libraries


def run(function: str, *arguments: Any, **named: Any) -> Any:
    """Call a function of base R at rpy2's low level, which no converter of the user's touches."""
    robjects()
    return import_module("rpy2.rinterface").baseenv[function](*arguments, **named)


def require(packages: Sequence[str]) -> None:
    if missing := [name for name in packages if not run("requireNamespace", name, quietly=True)[0]]:
        raise RUnavailableError(how_to_install(missing))


@cache
def _environment(script: str) -> Any:
    """Load one of our R scripts into an environment of its own."""
    environment = run("new.env", parent=run("asNamespace", "stats"))
    run("sys.source", str(HERE / script), envir=environment)
    return environment


def send(value: Any) -> Any:
    """Return a Python value as an R object, of the class that rpy2 gives it by default."""
    converter = robjects().default_converter
    raw = import_module("rpy2.rinterface").ByteSexpVector
    with robjects().conversion.localconverter(converter):
        return converter.rpy2py(
            run("unserialize", raw.from_memoryview(memoryview(_wire.dumps(value))))
        )


def call(script: str, function: str, *arguments: Any) -> Any:
    """Call a function of one of our R scripts, and return its result as a Python value."""
    result = _environment(script).find(function)(*arguments)
    # rpy2 can view integers in place, but reads a raw vector one byte at a time.
    serialised = run("serialize", result, import_module("rpy2.rinterface").NULL, version=2)
    content = run("as.integer", serialised)
    return _wire.loads(np.asarray(content.memoryview()).astype(np.uint8).tobytes())
