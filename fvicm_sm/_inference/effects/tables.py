"""The columns that every table of effects has."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fvicm_sm._limits import normal_quantile
from fvicm_sm._typing import Floats


def normal_table(
    values: Floats, se: Floats, alpha: float, is_ratio: bool, index: Any
) -> pd.DataFrame:
    """Tabulate estimates that are normal, with no choice to allow for."""
    limits = values + np.outer([-1, 1], normal_quantile(alpha) * se)
    return effect_table(
        values,
        se=se,
        limits=limits,
        pvalues=2 * special.ndtr(-np.abs(values) / se),
        is_ratio=is_ratio,
        index=index,
    )


def effect_table(
    values: Floats, se: Floats, limits: Floats, pvalues: Floats, is_ratio: bool, index: Any
) -> pd.DataFrame:
    if is_ratio:
        with np.errstate(over="ignore"):
            values = np.exp(values)
            limits = np.exp(limits)
        se = values * se
    columns = {"estimate": values, "se": se, "lower": limits[0], "upper": limits[1]}
    return pd.DataFrame(columns | {"pvalue": pvalues}, index)


def stacked_by_condition(
    tables: list[pd.DataFrame], conditions: list[dict[str, Any]]
) -> pd.DataFrame:
    """Return the one table, or several with their conditions for the outer labels."""
    if len(tables) == 1:
        return tables[0]
    keys = [tuple(condition.values()) for condition in conditions]
    return pd.concat(tables, keys=keys, names=[*conditions[0], None])
