"""Pair the data's subjects with a file's, on the column that really holds their ids."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._formula.frames import examples
from fvicm_sm._typing import Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

_ID_NAME = re.compile(
    r"(?i)(.*[ ._])?e?id(_?[12])?"
    r"|(sample|subj(ect)?|indiv(idual)?|patient|participant|person)s?(id)?"
)


class Claim(IntEnum):
    """How plainly a column holds the subjects' ids."""

    FAMILIES = -1
    ROW_NUMBERS = 0
    UNNAMED = 1
    NAMED = 2
    IID = 3
    LIKE_GROUPS = 4
    GROUPS = 5


class RepeatedIdError(ValueError):
    """An id that the data uses stands for several subjects."""


@dataclass(frozen=True)
class IdColumn:
    """Ids as text, and a `label` that tells the user where they are."""

    label: str
    values: list[str]
    claim: Claim


@dataclass(frozen=True)
class Subjects:
    """The data's distinct `ids`. If they are `pairs` of FID and IID, each id joins the two."""

    ids: pd.Index
    pairs: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Match:
    """Each subject's row in a file or -1, the file's `others`, and the `label` of the ids used."""

    rows: Ints
    others: pd.Index
    label: str


def id_text(values: Any) -> list[str]:
    """Write ids as text, with 7.0 as "7". Leading zeros count."""
    return [
        str(int(each) if isinstance(each, float) and each.is_integer() else each).strip()
        for each in values
    ]


def claim_of(name: Any, key: str | None) -> Claim:
    """Judge a column by its name, given that of the data's ids."""
    plain = str(name).lstrip("#").casefold()
    if key is not None and plain == key.casefold():
        return Claim.GROUPS if name == key else Claim.LIKE_GROUPS
    special = {"iid": Claim.IID, "fid": Claim.FAMILIES}
    return special.get(plain, Claim.NAMED if _ID_NAME.fullmatch(plain) else Claim.UNNAMED)


def sample_ids(label: str, values: list[str]) -> list[IdColumn]:
    """Offer the one id of a VCF or BGEN, into which plink2 pastes FID and IID."""
    columns = [IdColumn(label, values, Claim.NAMED)]
    if all("_" in each for each in values):
        tails = [each.partition("_")[2] for each in values]
        columns.append(IdColumn(f"{label}, after the first '_'", tails, Claim.UNNAMED))
    return columns


def match(columns: Sequence[IdColumn], subjects: Subjects, where: str) -> Match:
    """`where` names the file in messages, as in "the genotypes"."""
    offered = _as_pairs(columns, subjects) if subjects.pairs else columns
    chosen = _choose(offered, subjects.ids, where)
    theirs = pd.Index(chosen.values, dtype=object)
    is_first = ~theirs.duplicated()
    is_ours = theirs.isin(subjects.ids)
    if len(repeated := theirs[is_ours & ~is_first].unique()):
        has_families = any(each.claim == Claim.FAMILIES for each in columns) and not subjects.pairs
        fix = "Match on FID and IID together" if has_families else "Give each subject one id"
        raise RepeatedIdError(
            f"In {where}, {chosen.label} has duplicate ids: {examples(repeated)}. {fix}."
        )
    found = theirs[is_first].get_indexer(subjects.ids)
    rows = np.append(np.flatnonzero(is_first), -1)[found]
    return Match(rows, theirs[~is_ours], chosen.label)


def _as_pairs(columns: Sequence[IdColumn], subjects: Subjects) -> list[IdColumn]:
    """Rewrite the columns in the data's terms: with their FID, or as the pair that they name."""
    families = [each for each in columns if each.claim == Claim.FAMILIES]
    own = [each for each in columns if each.claim != Claim.FAMILIES]
    if families and own and set(families[0].values) != {"0"}:  # which is PLINK's "no family"
        best = max((c for c in own if c.label != families[0].label), key=lambda c: c.claim)
        values = list(map("{} {}".format, families[0].values, best.values))
        return [IdColumn(f"{families[0].label} and {best.label}", values, best.claim)]
    alone = pd.Series(subjects.ids, [iid for _, iid in subjects.pairs])
    names = dict(alone[~alone.index.duplicated(keep=False)].items())
    names |= dict(zip(map("_".join, subjects.pairs), subjects.ids, strict=True))
    return [replace(each, values=[names.get(v, v) for v in each.values]) for each in own]


def _choose(columns: Sequence[IdColumn], ours: pd.Index, where: str) -> IdColumn:
    columns = sorted(columns, key=lambda each: -each.claim)
    plainest = columns[0]
    known = set(ours)
    fitting = [c for c in columns if c.claim != Claim.FAMILIES and not known.isdisjoint(c.values)]
    # Row numbers fit ids from 1 to N by accident, as can any unnamed column of whole numbers.
    is_overruled = fitting and fitting[0].claim < min(plainest.claim, Claim.NAMED)
    is_pasted = fitting and fitting[0].label.startswith(plainest.label + ",")
    if not fitting or (is_overruled and not is_pasted):
        raise ValueError(
            f"No subject id is in both the data and {where}. The data has ids such as "
            f"{examples(ours)}, and {where} {examples(plainest.values)} in {plainest.label}. Ids "
            "are compared as text, so make their prefixes and leading zeros agree."
        )
    best = _fullest([each for each in fitting if each.claim == fitting[0].claim], known, where)
    if best.claim == Claim.ROW_NUMBERS and known != set(best.values):
        _doubt_row_numbers(best, known, where)
    return best


def _fullest(rivals: Sequence[IdColumn], known: set[str], where: str) -> IdColumn:
    """Of columns with one claim, take the only one that has all the data's ids, or most of them."""
    if all(each.values == rivals[0].values for each in rivals[1:]):
        return rivals[0]
    counts = {each.label: len(known.intersection(each.values)) for each in rivals}
    best, *others = sorted(rivals, key=lambda each: -counts[each.label])
    other = next(each for each in others if each.values != best.values)
    if 2 * counts[other.label] < counts[best.label]:
        return best
    doubt = (
        f"In {where}, both {best.label} and {other.label} could hold the data's ids, and they "
        "differ. Remove the wrong one, or give the right one the same name as in the data."
    )
    if not counts[other.label] < counts[best.label] == len(known):
        raise ValueError(doubt)
    warn(f"{doubt} Only {best.label} has them all, so it is used.", DataWarning)
    return best


def _doubt_row_numbers(column: IdColumn, known: set[str], where: str) -> None:
    count = len(column.values)
    first = column.values[0]
    advice = f"Make the subjects' ids the index of {where}, or a column named as in the data."
    if first == "0" and "0" not in known and str(count) in known and str(count + 1) not in known:
        raise ValueError(
            f"In {where}, {column.label} only numbers the rows from 0, while the data's ids run up "
            f"to {count:,}: every subject would shift by one. {advice}"
        )
    warn(
        f"Subjects are matched on {column.label} of {where}, which numbers the rows from {first} "
        f"and is not quite the data's ids. If those are no ids, the results are wrong. {advice}",
        DataWarning,
    )
