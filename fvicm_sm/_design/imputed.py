"""Recognise stacked imputations, and keep statsmodels from pooling fits wrongly."""

import re

import pandas as pd

from fvicm_sm._formula import frames
from fvicm_sm._typing import Bools
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# Those of mice, Stata (mi and mim), SPSS and SAS, also as R's read.csv renames them.
_MARKER = re.compile(r"\.imp|X?_(mi_m|mj|Imputation_)|Imputation_", re.IGNORECASE)
# These might be anything, unless they split the rows evenly.
_LIKELY_MARKER = re.compile(r"_?imp(utation)?(_?(id|no|num|number))?", re.IGNORECASE)
USE_POOL = (
    "statsmodels would average spline coefficients that differ between the fits, and loadings "
    "whose signs may differ. Fit each imputation, and pass the fits to fvicm_sm.pool()."
)


def warn_of_stacked_imputations(frame: pd.DataFrame, used: Bools) -> None:
    """Each copy would count as new data, and make every standard error too small."""
    for name in frames.readable_names(frame):
        is_certain = bool(_MARKER.fullmatch(str(name)))
        if not is_certain and not _LIKELY_MARKER.fullmatch(str(name)):
            continue
        counts = frames.column(frame, name)[used].value_counts()
        counts = counts[counts > 0]
        copies = counts[[str(value) not in ("0", "0.0") for value in counts.index]]
        is_even = len(copies) > 1 and copies.min() == copies.max() > 1
        if len(counts) > 1 and (is_certain or is_even):
            warn(
                f"'{name}' seems to number {len(counts)} stacked imputations. Fitted as one data "
                "set, they give standard errors and p-values that are too small. Fit each alone "
                f"and pool() the fits (in R, pool_fvicm; in the command, --imputation {name}).",
                DataWarning,
            )
            return


class NotPoolableError(NotImplementedError, AttributeError):
    """statsmodels is about to pool fits. To code that only probes, the attribute is absent."""
