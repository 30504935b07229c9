"""How far the p-values of a scan's table stray from uniform."""

import numpy as np
import pandas as pd
from scipy import special

from fvicm_sm._limits import one_of
from fvicm_sm._typing import Floats


def tested_rows(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return the variants that have a p-value in `column`."""
    one_of("column", column, [name for name in table if name.startswith("p_")])
    if table[column].isna().all():
        raise ValueError(f"No variant has a value of '{column}'. See the status column.")
    return table[table[column].notna()]


def genomic_inflation(table: pd.DataFrame, column: str = "p_interaction") -> float:
    """Return the genomic inflation factor: the median chi-squared(1) over its null value.

    Parameters
    ----------
    table : DataFrame
        From `scan`.
    column : str
        The p-values to use.

    Returns
    -------
    float
        Well above 1, it points to relatedness or ancestry that the model lacks.
    """
    return inflation_factor(tested_rows(table, column)[column].to_numpy())


def inflation_factor(pvalues: Floats) -> float:
    return float(special.chdtri(1, float(np.median(pvalues))) / special.chdtri(1, 0.5))
