"""The test and interval of each parameter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.loadings.choice import has_direction, inference, loading_test
from fvicm_sm._limits import normal_quantile


def wald_table(fitted: Fitted) -> pd.DataFrame:
    """Tabulate every parameter. The loading of a lone exposure is fixed, and has no test."""
    values = fitted.estimates.values
    se = fitted.standard_errors(fitted.estimates.gradient)
    z = values / np.where(se > 0, se, np.nan)
    columns = {"estimate": values, "se": se, "z": z, "pvalue": 2 * special.ndtr(-np.abs(z))}
    return pd.DataFrame(columns, index=fitted.estimates.names)


def pvalues(fitted: Fitted, curves: Sequence[int] | None = None) -> pd.Series:
    """Return every parameter's p-value. Outside `curves`, a loading is left with Wald's."""
    values = wald_table(fitted)["pvalue"].copy()
    for curve_number in range(len(fitted.curves)) if curves is None else curves:
        if has_direction(fitted, curve_number):
            block = fitted.estimates.loadings[curve_number]
            values.iloc[block] = inference(fitted, curve_number).pvalues
    return values


def coefficient_table(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """Tabulate every parameter, each loading with the p-value and interval of its own test."""
    wald = wald_table(fitted)
    critical = normal_quantile(alpha)
    limits = fitted.estimates.values[:, None] + np.outer(wald["se"], [-critical, critical])
    tests = np.full(len(wald), "wald", dtype=object)
    for curve_number, block in enumerate(fitted.estimates.loadings):
        if has_direction(fitted, curve_number):
            limits[block] = np.clip(inference(fitted, curve_number).limits(alpha), -1, 1)
            tests[block] = loading_test(fitted, curve_number)
    return wald.assign(
        pvalue=pvalues(fitted),
        lower=limits[:, 0],
        upper=limits[:, 1],
        test=tests,
        wald_pvalue=wald["pvalue"],
    )
