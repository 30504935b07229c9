"""Format the cells of a summary's tables."""

from collections.abc import Mapping
from itertools import zip_longest

import numpy as np

from fvicm_sm._report.rendering import Table

_DECIMALS = 4
# A narrower interval is the rounding error of a perfect fit.
_LEAST_WIDTH = 1e-9


def pvalue(value: float | None) -> str:
    if value is None or np.isnan(value):
        return "-"
    return f"{value:.3f}" if value >= 0.001 else "<0.001"


def limits(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def significant(value: float, digits: int = 3) -> str:
    if np.isnan(value):
        return "-"
    is_whole = 10**digits <= abs(value) < 1e6
    return f"{value:.0f}" if is_whole else f"{value:#.{digits}g}".removesuffix(".")


def number(value: float, digits: int | None = None) -> str:
    if digits is not None:
        return significant(value, digits)
    return f"{value:.{_DECIMALS}f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.2e}"


def interval(estimate: float, lower: float, upper: float, digits: int = 3) -> list[str]:
    """Format an estimate and its limits with at least the digits that show the interval's width."""
    values = (estimate, lower, upper)
    decimals = _decimals_to_show(upper - lower)
    # Of a ratio near 1, three significant digits may leave the width with one or none.
    if any(decimals > digits - 1 - _magnitude(value) for value in values) and decimals > 0:
        return [f"{value:.{decimals}f}" for value in values]
    return [significant(value, digits) for value in values]


def numbers(estimate: float, lower: float, upper: float, digits: int | None = None) -> list[str]:
    """Do the same for the table of coefficients, which has four decimals by default."""
    if digits is not None:
        return interval(estimate, lower, upper, digits)
    if _decimals_to_show(upper - lower) > _DECIMALS and abs(estimate) >= 1e-3:
        return interval(estimate, lower, upper)
    return [number(value) for value in (estimate, lower, upper)]


def _decimals_to_show(width: float) -> float:
    """Return the decimals that give a width two significant digits, if it has any."""
    return 1 - _magnitude(width) if _LEAST_WIDTH < width < np.inf else -np.inf


def _magnitude(value: float) -> int:
    return int(np.floor(np.log10(abs(value)))) if value and np.isfinite(value) else -99


def paired(left: Mapping[str, object], right: Mapping[str, object]) -> Table:
    """Lay out two columns of labelled values, without those that are empty."""
    sides = ([[f"{k}:", str(v)] for k, v in side.items() if v] for side in (left, right))
    return Table([a + b for a, b in zip_longest(*sides, fillvalue=["", ""])], has_heading=False)
