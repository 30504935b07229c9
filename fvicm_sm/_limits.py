"""The largest requests we accept, and the checks on options that enforce them."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from scipy import special

MAX_EXPOSURES = 100
MAX_CURVES = 10
MAX_COLUMNS = 2_000
MAX_STRATA = 500
MAX_DEGREE = 6
MAX_KNOTS = 50
MAX_QUANTILES = 100
MAX_DRAWS = 10_000_000


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int, or say which range it must lie in."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not low <= value <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`, or list them."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def normal_quantile(alpha: Any) -> float:
    """Return the critical value of a two-sided interval, if one can have this `alpha`."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 for 95% intervals), not {alpha!r}.")
    return -float(special.ndtri(float(alpha) / 2))


def proportion(name: str, value: Any) -> float:
    """Return `value` if it lies from 0 to 1."""
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be a number from 0 to 1, not {value!r}.")
    return float(value)


def at_least(name: str, value: Any, low: float) -> float:
    """Return `value` if it is a number from `low` up."""
    if not isinstance(value, Real) or not float(value) >= low:
        raise ValueError(f"{name} must be a number of at least {low}, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Return a switch as a bool. Text such as "no" would pass for True."""
    if isinstance(value, str) or (value is not None and value not in (True, False)):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
