"""The test and interval of each parameter."""

import numpy as np
import pandas as pd
from scipy import stats

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._limits import normal_quantile


def coefficient_table(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """Tabulate every parameter. The loading of a lone exposure is fixed, and has no test."""
    values, se = fitted.estimates.values, fitted.standard_errors(fitted.estimates.gradient)
    z, margin = values / np.where(se > 0, se, np.nan), normal_quantile(alpha) * se
    columns = {"estimate": values, "se": se, "z": z, "pvalue": 2 * stats.norm.sf(np.abs(z))}
    limits = {"lower": values - margin, "upper": values + margin}
    return pd.DataFrame(columns | limits, index=fitted.estimates.names)
