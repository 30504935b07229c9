"""Check that two fits are of the same outcome and rows, and match those rows."""

import numpy as np

from fvicm_sm._design.design import Design, Observations
from fvicm_sm._typing import Floats, Ints


def matched_rows(first: Design, other: Design, name: str) -> Ints:
    """Return, for each of the `first`'s sorted rows, its position among the `other`'s."""
    ours = first.observations
    theirs = other.observations
    positions = _positions(first, other, name)
    if not _is_same_outcome(ours, theirs.take(positions, ours.rows)):
        raise ValueError(
            f"The outcome of {name}, '{other.names.outcome}', has other values than that of fit 1, "
            f"'{first.names.outcome}', so their losses cannot be compared. Fit the same outcome "
            "on the same scale, with any strata() the same; a log link can stand in for a "
            "logarithm."
        )
    pairs = np.unique([_subject_numbers(first), _subject_numbers(other)[positions]], axis=1)
    if not pairs.shape[1] == first.counts.subjects == other.counts.subjects:
        raise ValueError(f"The subjects of {name} are not those of fit 1. Pass the same groups.")
    if not np.allclose(row_weights(first), row_weights(other)[positions]):
        raise ValueError(f"The weights of {name} are not those of fit 1. Pass the same weights.")
    return positions


def _is_same_outcome(ours: Observations, theirs: Observations) -> bool:
    def values(data: Observations) -> list[Floats]:
        times = data.follow_up
        return [data.outcome, *((times.entry, times.exit, times.strata) if times else ())]

    first, second = values(ours), values(theirs)
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-9, atol=0)


def row_weights(design: Design) -> Floats:
    weights = design.observations.fitting_weights
    return np.ones(design.counts.rows) if weights is None else weights


def _positions(first: Design, other: Design, name: str) -> Ints:
    ours = first.observations.rows
    theirs = other.observations.rows
    as_given = np.arange(len(ours.labels))
    if not ours.labels.equals(theirs.labels):
        is_reordered = (
            len(ours.labels) == len(theirs.labels)
            and ours.labels.is_unique
            and ours.labels.isin(theirs.labels).all()
        )
        if not is_reordered:
            raise ValueError(_different_rows(first, other, name))
        as_given = theirs.labels.get_indexer(ours.labels)
    return np.argsort(theirs.order)[as_given[ours.order]]


def _different_rows(first: Design, other: Design, name: str) -> str:
    gaps = first.counts.gaps | other.counts.gaps
    lost = [each for each in gaps if first.counts.gaps.get(each) != other.counts.gaps.get(each)]
    cause = f", since '{lost[0]}' has missing values" if lost else ""
    return (
        f"Fit 1 and {name} are of different rows ({first.counts.rows:,} and "
        f"{other.counts.rows:,}){cause}. Fit both to the rows that are complete for both."
    )


def _subject_numbers(design: Design) -> Ints:
    return np.repeat(np.arange(design.counts.subjects), design.observations.rows.sizes)
