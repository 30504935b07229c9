"""Order the rows: by subject, shortest subjects first, and by time within a subject."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fvicm_sm._design.dates import read_dates
from fvicm_sm._design.value_checks import refuse_numbers_as_text
from fvicm_sm._formula import frames
from fvicm_sm._typing import Bools, Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

_ID_NAME = re.compile(r"(?i)i?id|(subj(ect)?|patient|participant|person)[ ._]?(id)?")


@dataclass(frozen=True)
class Rows:
    """Where the sorted rows came from.

    `labels` are the caller's, for the rows in use and in the caller's order. Sorted
    row j is row `order[j]` of those. `subjects` and `sizes` are in sorted order. If
    `is_timed`, time alone has put each subject's rows in their order.
    """

    labels: pd.Index
    order: Ints
    subjects: pd.Index
    sizes: Ints
    is_timed: bool = False

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Put values of the sorted rows back in the caller's order."""
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored

    def groups(self) -> np.ndarray:
        """Return the subject of each sorted row."""
        return np.repeat(self.subjects.to_numpy(), self.sizes)

    def of_subjects(self, is_kept: Bools) -> "Rows":
        """Keep the rows of some of the sorted subjects."""
        order = self.order[np.repeat(is_kept, self.sizes)]
        in_given_order = np.sort(order)
        return replace(
            self,
            labels=self.labels[in_given_order],
            order=np.searchsorted(in_given_order, order),
            subjects=self.subjects[is_kept],
            sizes=self.sizes[is_kept],
        )

    def series(self, values: np.ndarray, name: str | None = None) -> pd.Series:
        return pd.Series(self.restore(values), index=self.labels, name=name)


def arrange(labels: pd.Index, groups: pd.Series, time: pd.Series | None, is_serial: bool) -> Rows:
    """Sort complete rows. `is_serial` says that their order within a subject matters."""
    codes, subjects = pd.factorize(groups)
    subjects = pd.Index(np.asarray(subjects))
    sizes = np.bincount(codes)
    by_size = np.lexsort((np.asarray(subjects.astype(str), dtype=str), sizes))
    position = np.argsort(by_size)[codes]
    is_timed = False
    if time is None:
        if is_serial:
            raise ValueError("cov_struct='ar1' needs the order of the visits. Pass time='column'.")
        order = np.argsort(position, kind="stable")
    else:
        ranks = _time_ranks(time, is_serial)
        order = np.lexsort((ranks, position))
        repeats = order[1:][(np.diff(position[order]) == 0) & (np.diff(ranks[order]) == 0)]
        is_timed = not len(repeats) and _has_natural_order(time)
        if is_serial and len(repeats):
            raise ValueError(
                f"Subject '{groups[repeats[0]]}' has the repeated time {time[repeats[0]]} in "
                f"'{time.name}', so AR(1) cannot order its rows. Give each row of a subject its "
                "own time, or use cov_struct='exchangeable'."
            )
    return Rows(labels, order, subjects[by_size], sizes[by_size], is_timed)


def one_row_each(labels: pd.Index) -> Rows:
    """Make each row a subject, known by its label."""
    return Rows(labels, np.arange(len(labels)), labels, np.ones(len(labels), dtype=int))


def warn_of_unused_ids(frame: pd.DataFrame, used: Bools) -> None:
    """Repeated rows taken for independent ones would make every p-value too small."""
    for name in frames.readable_names(frame):
        if (
            _ID_NAME.fullmatch(str(name))
            and frames.column(frame, name)[used].dropna().duplicated().any()
        ):
            warn(
                f"Without groups, each row is taken for a subject, but '{name}' repeats. "
                f"If it holds the subjects' ids, pass groups='{name}'.",
                DataWarning,
            )


def _has_natural_order(time: pd.Series) -> bool:
    """Tell numbers, dates and ordered levels from text, whose order may be only alphabetical."""
    if isinstance(time.dtype, pd.CategoricalDtype):
        return bool(time.cat.ordered)
    return time.dtype.kind in "iufMm"


def _time_ranks(time: pd.Series, is_serial: bool) -> Ints:
    is_unordered = isinstance(time.dtype, pd.CategoricalDtype) and not time.cat.ordered
    if is_unordered:
        time = pd.Series(np.asarray(time), name=time.name)
    if pd.api.types.infer_dtype(time) in ("string", "mixed", "mixed-integer"):
        try:
            # As text, visit 10 sorts before visit 2.
            refuse_numbers_as_text(time, may_be_factor=False)
            time = read_dates(time)
        except ValueError:
            if is_serial:
                raise
    return pd.factorize(time, sort=True)[0]
