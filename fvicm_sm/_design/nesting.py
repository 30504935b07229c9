"""Nested groups, such as subjects within centres. The outermost are the independent units."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import pandas as pd

from fvicm_sm._design.suspects import checked_ids
from fvicm_sm._formula import frames
from fvicm_sm._typing import Bools
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# A longer list of texts is taken for the rows' own ids.
_MOST_LEVELS = 5


def read_groups(frame: pd.DataFrame, groups: Any) -> list[pd.Series]:
    """Return the columns of ids, outermost first."""
    if groups is None:
        return []
    columns = [groups]
    if isinstance(groups, pd.DataFrame):
        columns = [column for _, column in groups.items()]
    elif _is_list_of_names(groups, len(frame)):
        columns = list(groups)
    return [checked_ids(frames.row_argument(frame, each, "groups")) for each in columns]


def _is_list_of_names(groups: Any, n_rows: int) -> bool:
    """Tell a few columns' names from the rows' own ids, of which there are far more."""
    is_text = isinstance(groups, list | tuple) and all(isinstance(each, str) for each in groups)
    return is_text and 0 < len(set(groups)) == len(groups) < min(n_rows, _MOST_LEVELS + 1)


def count_nested(groups: Sequence[pd.Series], used: Bools) -> dict[str, int]:
    """Check nested columns, and count the groups in each. One column alone gives nothing."""
    if len(groups) < 2:
        return {}
    ids = pd.concat([frames.plain_ids(each, used) for each in groups], axis=1)
    names = list(ids.columns)
    counts = {
        str(name): len(ids.iloc[:, : depth + 1].drop_duplicates())
        for depth, name in enumerate(names)
    }
    for outer, inner in pairwise(names):
        _check_pair(ids[[outer, inner]].drop_duplicates())
    return counts


def _check_pair(pairs: pd.DataFrame) -> None:
    """Inner ids may be unique, or start again in each outer group."""
    outer, inner = pairs.columns
    is_shared = pairs[inner].value_counts().loc[lambda count: count > 0] > 1
    if is_shared.any() and pairs[outer].is_unique:
        raise ValueError(
            f"Each '{outer}' lies within one '{inner}', but nested groups go from the outermost "
            f"in. Put '{inner}' first."
        )
    if 0 < is_shared.mean() < 0.5:
        warn(
            f"{is_shared.sum():,} of the {len(is_shared):,} ids in '{inner}' occur in more than "
            f"one '{outer}', such as '{is_shared.idxmax()}'. Each counts as a different subject "
            f"there. If some subjects moved, give each its first '{outer}'.",
            DataWarning,
        )


def advice_on_few(nested: Mapping[str, int]) -> str:
    """Say what to do if the outermost groups are too few."""
    outer, inner, *rest = nested
    groups = [inner, *rest] if rest else inner
    return (
        f"The independent units are the groups of '{outer}'. If those differ only in their mean, "
        f"add + C({outer}) to the formula and pass groups={groups!r}, with ids that do not repeat "
        f"across '{outer}'."
    )
