"""Genotypes with a row for each subject: a data frame, a delimited file, or PLINK's .raw."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._files.genotypes import Block, Genotypes, variant_table
from fvicm_sm._files.ids import Claim, IdColumn, claim_of, id_text
from fvicm_sm._files.kinds import check_last_line
from fvicm_sm._files.text import TextTable
from fvicm_sm._formula import frames
from fvicm_sm._typing import Ints

_CODING = (
    "Genotypes must be counts or dosages of one allele, from 0 to 2, with missing calls empty."
)
_PEDIGREE = ("SID", "PAT", "MAT", "SEX", "PHENOTYPE")
_SAMPLE_ROWS = 50
_EDGE = 10


def from_frame(data: Any, key: str | None) -> Genotypes:
    frame = frames.as_frame(data)
    index = frames.as_frame(data).index
    places = _id_places(
        frame.columns, key, lambda position: id_text(frame.iloc[:_SAMPLE_ROWS, position])
    )
    ids = [
        _id_column(frame.columns[position], id_text(frame.iloc[:, position]), key)
        for position in places
    ]
    for level, name in enumerate(index.names):
        ids.append(_id_column(name, id_text(index.get_level_values(level)), key, "the index"))
    kept = _variant_places(frame.columns, places)
    for position in kept[[dtype.kind not in "biuf" for dtype in frame.dtypes.iloc[kept]]]:
        values = frame.iloc[:, position].astype(object)
        if len(bad := values[pd.to_numeric(values, errors="coerce").isna() & values.notna()]):
            raise ValueError(
                f"The variant '{frame.columns[position]}' holds '{bad.iloc[0]}'. {_CODING}"
            )

    def read(subjects: Ints, variants: Ints) -> Block:
        values = frame.iloc[:, kept[variants]].astype(float).to_numpy().T
        return Block.of(np.take(values, subjects, axis=1))

    return Genotypes(ids, _variants(frame.columns, kept), read)


def from_text(table: TextTable, key: str | None, copy: Path) -> Genotypes:
    """Read a row for each subject. One pass copies it to a binary file, which reads by blocks."""
    if _is_raw(table.header):
        check_last_line(table.path)
    sample = [cells for _, cells in islice(table.rows(), _SAMPLE_ROWS)]
    places = _id_places(table.header, key, lambda position: [row[position] for row in sample]) or [
        0
    ]
    kept = _variant_places(table.header, places)
    id_rows = []
    with copy.open("wb") as file:
        for number, cells in table.rows():
            id_rows.append([cells[position] for position in places])
            try:
                file.write(table.numbers([cells[position] for position in kept.tolist()]).tobytes())
            except ValueError:
                position = next(
                    position for position in kept if not table.is_number(cells[position])
                )
                raise ValueError(
                    f"Line {number} of '{table.path}' has '{cells[position]}' for the variant "
                    f"'{table.header[position]}'. {_CODING}"
                ) from None
    if not id_rows:
        raise ValueError(f"'{table.path}' has a header but no data.")
    ids = [
        _id_column(table.header[position], list(values), key)
        for position, values in zip(places, zip(*id_rows, strict=True), strict=True)
    ]
    read = partial(_read_copy, copy, (len(id_rows), len(kept)))
    return Genotypes(ids, _variants(table.header, kept), read)


def _read_copy(path: Path, shape: tuple[int, int], subjects: Ints, variants: Ints) -> Block:
    return Block.of(np.memmap(path, float, "r", shape=shape)[np.ix_(subjects, variants)].T)


def _id_places(
    names: Sequence[Any], key: str | None, head: Callable[[int], list[str]]
) -> list[int]:
    """Find the columns that may hold ids: by their names, or near either edge by their values."""
    edges = {*range(min(_EDGE, len(names))), *range(max(len(names) - _EDGE, 0), len(names))}
    pedigree = _PEDIGREE if _has_pedigree(names) else ()
    places = []
    for position, name in enumerate(names):
        claim = claim_of(name, key) if isinstance(name, str) and name not in pedigree else None
        is_doubtful = claim == Claim.NAMED or (position in edges and name not in pedigree)
        if claim not in (None, Claim.UNNAMED, Claim.NAMED) or (
            is_doubtful and _are_ids(head(position))
        ):
            places.append(position)
    return places


def _are_ids(cells: list[str]) -> bool:
    """Ids mostly differ, and are mostly no dosages."""
    distinct = pd.Series(list(set(cells)), dtype=object)
    n_dosages = pd.to_numeric(distinct.str.replace(",", "."), errors="coerce").between(0, 2).sum()
    return bool(len(distinct) - n_dosages > max(len(cells) / 2, 2))


def _id_column(name: Any, values: list[str], key: str | None, kind: str = "the column") -> IdColumn:
    is_unnamed = name in (None, "", "Unnamed: 0")
    claim = Claim.UNNAMED if is_unnamed else claim_of(name, key)
    counted = [str(number) for number in range(len(values) + 1)]
    # R and pandas leave the numbers of the rows under such names.
    if claim == Claim.UNNAMED and (is_unnamed or name in ("X", "index", "rownames", "...1")):
        claim = Claim.ROW_NUMBERS if values in (counted[:-1], counted[1:]) else claim
    unnamed = kind if kind == "the index" else "the first column"
    return IdColumn(unnamed if is_unnamed else f"{kind} '{name}'", values, claim)


def _has_pedigree(names: Sequence[Any]) -> bool:
    return "IID" in list(names[:_EDGE]) or "#IID" in list(names[:_EDGE])


def _is_raw(names: Sequence[Any]) -> bool:
    return _has_pedigree(names) and {"PAT", "MAT", "SEX"} <= set(names[:_EDGE])


def _variant_places(names: Sequence[Any], id_places: list[int]) -> Ints:
    is_kept = np.ones(len(names), dtype=bool)
    labels = pd.Index(names, dtype=object)
    if _has_pedigree(names):
        is_kept &= ~labels.isin(_PEDIGREE)
    if _is_raw(names):  # the dominance columns of --export AD
        is_kept &= ~labels.astype(str).str.endswith("_HET")
    is_kept[id_places] = False
    return np.flatnonzero(is_kept)


def _variants(names: Sequence[Any], kept: Ints) -> pd.DataFrame:
    """A .raw file names each column rs1_A or rs1_A(/G), for the allele counted and the other."""
    labels = pd.Series([str(names[position]) for position in kept], dtype=object)
    if not _is_raw(names):
        return variant_table(variant=labels.tolist())
    parts = labels.str.extract(r"^(.*)_([^_()]+)(?:\(/(.*)\))?$")
    return variant_table(
        variant=parts[0].fillna(labels), effect_allele=parts[1], other_allele=parts[2]
    )
