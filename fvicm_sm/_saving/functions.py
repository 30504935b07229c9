"""Save a lambda, or a script's own function, by its code. Only the same Python can run that."""

import pickle
import sys
from typing import Any

from fvicm_sm._formula.expressions import Unavailable

_PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"


def dump(value: Any) -> tuple[str, bytes] | None:
    """Return this Python's name and the value's cloudpickle, if it has one."""
    import cloudpickle

    try:
        return _PYTHON, cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError):
        return None


def load(saved: tuple[str, bytes]) -> Any:
    """Return the value, or else why it is unavailable."""
    python, content = saved
    if python != _PYTHON:
        return Unavailable(f"was saved as code for {python}")
    try:
        return pickle.loads(content)
    except (ImportError, AttributeError, TypeError) as error:
        return Unavailable(f"could not be loaded ({error})")
