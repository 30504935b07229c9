"""Read the rows' weights, and describe columns under them."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.value_checks import read_numbers
from fvicm_sm._formula import frames
from fvicm_sm._formula.expressions import Columns
from fvicm_sm._typing import Bools, Floats


def read_weights(frame: pd.DataFrame, weights: Any, selected: Bools) -> pd.Series:
    """Return each row's weight, with NaN for a missing one."""
    column = frames.row_argument(frame, weights, "weights")
    values = read_numbers(column.where(selected), "weights")
    if count := np.count_nonzero(values < 0):
        raise ValueError(
            f"The weights '{column.name}' have {count:,} negative values, such as "
            f"{values[values < 0][0]:g}. Correct them, or set them to 0 to leave their rows out."
        )
    if selected.any() and not (values > 0).any():
        raise ValueError(f"The weights '{column.name}' are all zero or missing. Check the column.")
    return pd.Series(values, name=column.name)


def quantiles(values: Floats, levels: Any, weights: Floats | None) -> Floats:
    """Return quantiles that are NumPy's if the weights are equal."""
    if weights is None and np.ndim(levels) == 0 and levels == 0.5:  # every fit needs medians
        middle = np.partition(values, half := len(values) // 2)
        return (middle[: len(values) - half].max() + middle[half]) / 2
    if weights is None:
        return np.quantile(values, levels)
    # Equal values come in the order of their weights, so that the order of the rows is no matter.
    order = np.lexsort((weights, values))
    ranks = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(ranks[0] + np.multiply(levels, np.ptp(ranks)), ranks, values[order])


def observed_quantile(values: Floats, level: float, weights: Floats | None) -> float:
    """As `quantiles`, but never between the two values of a binary column."""
    found = float(quantiles(values, level, weights))
    ends = (values.min(), values.max())
    is_binary = found not in ends and ((values == ends[0]) | (values == ends[1])).all()
    return float(max(ends) if found > sum(ends) / 2 else min(ends)) if is_binary else found


def typical_row(
    columns: Columns, factors: Collection[str], weights: Floats | None
) -> dict[str, Any]:
    """Return each column's median, or its commonest value if it is not numeric or is a factor."""
    row: dict[str, Any] = {}
    for name, values in columns.items():
        if values.dtype.kind in "iuf" and name not in factors:
            row[name] = observed_quantile(values.to_numpy(dtype=float), 0.5, weights)
        else:
            codes, levels = pd.factorize(values)
            totals = np.bincount(codes, weights)
            row[name] = min(levels[np.isclose(totals, totals.max())].tolist(), key=str)
    return row
