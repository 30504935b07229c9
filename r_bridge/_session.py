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


def require(packages: Sequence[str]) -> None:
    is_installed = robjects().r["requireNamespace"]
    if missing := [name for name in packages if not is_installed(name, quietly=True)[0]]:
        raise RUnavailableError(how_to_install(missing))


@cache
def _environment(script: str) -> Any:
    """Load one of our R scripts into an environment of its own."""
    r = robjects().r
    environment = r["new.env"](parent=r["asNamespace"]("stats"))
    r["sys.source"](str(HERE / script), envir=environment)
    return environment


def send(value: Any) -> Any:
    """Return a Python value as an R object."""
    unserialize = robjects().r["unserialize"]
    raw = import_module("rpy2.rinterface").ByteSexpVector
    return unserialize(raw.from_memoryview(memoryview(_wire.dumps(value))))


def call(script: str, function: str, *arguments: Any) -> Any:
    """Call a function of one of our R scripts, and return its result as a Python value."""
    # rpy2's low level is used, so that no converter of the user's touches the data.
    find, interface = _environment(script).find, import_module("rpy2.rinterface")
    base = interface.baseenv
    result = interface.SexpClosure.__call__(find(function), *arguments)
    # rpy2 can view integers in place, but reads a raw vector one byte at a time.
    content = base["as.integer"](base["serialize"](result, interface.NULL, version=2))
    return _wire.loads(np.asarray(content.memoryview()).astype(np.uint8).tobytes())
