"""The public function `compare`. It checks its arguments, and delegates the work."""

import pandas as pd

from fvicm_sm._inference.comparison.table import comparison_table
from fvicm_sm._limits import whole_number
from fvicm_sm._threads import one_blas_thread
from fvicm_sm.pooled import PooledResults
from fvicm_sm.results import FVICMResults

_MOST_SEED = 2**63 - 1


def compare(*fits: FVICMResults, folds: int = 10, seed: int = 0) -> pd.DataFrame:
    """Compare fits of the same outcome and rows, with each other and with a linear model.

    Parameters
    ----------
    *fits : FVICMResults
        One or more, with their data.
    folds : int
        Each model is refitted without each of this many groups of subjects.
    seed : int
        For dealing the subjects into the folds.

    Returns
    -------
    DataFrame
        The rows "fit 1", "fit 2", ..., and "linear" for the first with straight lines and no
        guard. `edf` is the effective number of parameters, and `qic` Pan's criterion. `loss` is
        the mean deviance of the held-out rows, or their mean squared error if the families differ.
        `difference` is its excess over the least, with a standard error `se`. `decided_by` names a
        subject without whom that verdict would change.
    """
    if not fits:
        raise TypeError("compare needs at least one fit.")
    for each in fits:
        if isinstance(each, PooledResults):
            raise TypeError(
                "Pooled fits cannot be compared. Compare the fits to each imputation, as in "
                "compare(first.fits[0], second.fits[0]), and see whether the verdicts agree."
            )
        if not isinstance(each, FVICMResults):
            raise TypeError(
                f"Each fit must come from FVICM's fit(), not be {type(each).__name__}. Pass "
                "several as compare(first, second), or compare(*fits)."
            )
    folds = whole_number("folds", folds, 2, fits[0].n_groups)
    seed = whole_number("seed", seed, 0, _MOST_SEED)
    with one_blas_thread():
        return comparison_table([each._fitted for each in fits], folds, seed)
