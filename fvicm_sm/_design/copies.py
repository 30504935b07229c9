"""Warn of rows that are copies of others, as a merge on a repeated key makes them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Observations
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# If this share of the outcome's values are distinct, two rows hardly agree in it and in all else.
_MOSTLY_DISTINCT = 0.9


def warn_of_copied_rows(data: Observations, keys: Sequence[np.ndarray], is_timed: bool) -> None:
    """`keys` are the sorted rows' ids, and last their times if `is_timed`.

    Without times, rows of a discrete outcome can agree by chance, and are left alone.
    """
    if data.rows.is_timed:  # no two rows of a subject share their time
        return
    matrices = data.matrices
    # Rows that agree in the outcome and an exposure are few, and only those are compared in full.
    first = pd.Series(data.outcome + np.pi * matrices.exposures[0][:, 0])
    likely = np.flatnonzero(first.duplicated(keep=False))
    if not len(likely):
        return
    some = matrices.take(likely)
    numbers = (
        data.outcome[likely],
        *some.exposures,
        some.multipliers,
        some.covariates,
        some.offset,
    )
    rows = pd.DataFrame(np.column_stack(numbers))
    rows = rows.assign(**{f"key {number}": key[likely] for number, key in enumerate(keys)})
    copies = likely[rows.duplicated()]
    if not len(copies):
        return
    n_distinct = len(data.outcome) - len(copies)
    if not is_timed and len(np.unique(data.outcome)) < _MOSTLY_DISTINCT * n_distinct:
        return
    label = data.rows.labels[data.rows.order[copies].min()]
    whose = "another row of the same subject" if keys else "another row"
    warn(
        f"{len(copies):,} rows, such as the row '{label}', are identical to {whose}"
        f"{' at the same time' if is_timed else ''}, in every column of the model. If a merge "
        "copied them, remove the copies with drop_duplicates().",
        DataWarning,
    )
