"""Format the cells of a summary's tables."""

from collections.abc import Mapping
from itertools import zip_longest

import numpy as np

from fvicm_sm._report.rendering import Table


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
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.2e}"


def paired(left: Mapping[str, object], right: Mapping[str, object]) -> Table:
    """Lay out two columns of labelled values, without those that are empty."""
    sides = ([[f"{k}:", str(v)] for k, v in side.items() if v] for side in (left, right))
    return Table([a + b for a, b in zip_longest(*sides, fillvalue=["", ""])], has_heading=False)
