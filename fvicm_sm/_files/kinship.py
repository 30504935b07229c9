"""Read a kinship: a labelled data frame, or the files of GCTA and PLINK."""

import gzip
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fvicm_sm._files.ids import Claim, IdColumn, id_text
from fvicm_sm._files.subject_lists import read_subjects
from fvicm_sm._formula.frames import examples
from fvicm_sm._typing import Floats

_OFFERED = (
    "Give a DataFrame with the subject ids as its index and columns, a GCTA .grm.sp or .grm.bin "
    "file, a PLINK .rel, .rel.gz or .rel.bin file, or 'genotypes'."
)
_ID_FILES = {".grm.sp": ".grm.id", ".grm.bin": ".grm.id"} | dict.fromkeys(
    (".rel", ".rel.gz", ".rel.bin"), ".rel.id"
)


@dataclass(frozen=True)
class Kinship:
    """A symmetric `matrix`, dense or sparse, and columns with the `ids` of its rows."""

    ids: list[IdColumn]
    matrix: Any


def open_kinship(kinship: Any) -> Kinship:
    if isinstance(kinship, pd.DataFrame):
        return _from_frame(kinship)
    if not isinstance(kinship, str | PathLike):
        raise ValueError(f"A kinship of type {type(kinship).__name__} has no ids. {_OFFERED}")
    path = Path(kinship)
    if not (ending := next((end for end in _ID_FILES if path.name.endswith(end)), None)):
        raise ValueError(f"The kinship '{path}' is not of a kind that can be read. {_OFFERED}")
    id_file = path.with_name(path.name.removesuffix(ending) + _ID_FILES[ending])
    path.stat()  # so that a mistyped name is the one reported
    ids = read_subjects(id_file)
    count, read = (
        len(ids[0].values),
        {".sp": _read_pairs, ".bin": _read_binary}.get(path.suffix, _read_text),
    )
    try:
        return Kinship(ids, read(path, count))
    except (ValueError, EOFError) as error:
        raise ValueError(
            f"'{path}' is not a kinship of the {count:,} subjects in '{id_file}': {error}. "
            "Write both files again."
        ) from None


def _from_frame(frame: pd.DataFrame) -> Kinship:
    """A frame may be labelled by pairs of FID and IID."""
    ids, columns = (pd.Index(id_text(each), dtype=object) for each in frame.axes)
    levels = [id_text(frame.index.get_level_values(at)) for at in range(frame.index.nlevels)]
    claims = zip(
        ("the index", "its first level"), levels[::-1], (Claim.NAMED, Claim.FAMILIES), strict=False
    )
    labels = [IdColumn(*each) for each in claims]
    if odd := [*ids.symmetric_difference(columns), *columns[columns.duplicated()]]:
        raise ValueError(
            "The kinship must have each subject's id once in its index and once in its columns. "
            f"That is not so for {examples(odd)}."
        )
    order = columns.get_indexer(ids)
    if all(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes):
        return Kinship(labels, _sparse_values(frame)[:, order].tocsr())
    try:
        return Kinship(labels, frame.to_numpy(dtype=float, na_value=np.nan)[:, order])
    except (ValueError, TypeError) as error:
        raise ValueError(f"The kinship must hold only numbers: {error}.") from None


def _sparse_values(frame: pd.DataFrame) -> Any:
    """Whether the entries that are not stored show as 0 or as NaN depends on pandas' version."""
    arrays = [column.array for _, column in frame.items()]
    rows = [each.sp_index.to_int_index().indices for each in arrays]
    values = np.concatenate([each.sp_values for each in arrays]).astype(float)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_matrix((values, np.concatenate(rows), starts), frame.shape)


def _read_pairs(path: Path, count: int) -> Any:
    """Each line has two subjects, numbered from 0, and their entry."""
    first, second, values = np.loadtxt(path, ndmin=2, unpack=True)
    pairs = np.sort([first, second], axis=0).astype(int)
    pairs, once = np.unique(pairs, axis=1, return_index=True)
    half = sparse.csr_matrix((values[once], tuple(pairs)), (count, count))
    return half + sparse.triu(half, 1).T


def _read_binary(path: Path, count: int) -> Floats:
    """The file's size tells a triangle from a square, and single from double precision."""
    starts = {"triangle": np.cumsum(np.arange(count + 1)), "square": count * np.arange(count + 1)}
    for dtype in map(np.dtype, ("<f4", "<f8")):
        for start in starts.values():
            if start[-1] * dtype.itemsize == path.stat().st_size:
                values = np.memmap(path, dtype, "r")
                return _from_rows((values[first:] for first in start[:-1]), count)
    raise ValueError(f"it has {path.stat().st_size:,} bytes")


def _read_text(path: Path, count: int) -> Floats:
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        return _from_rows((np.array(line.split(), float) for line in file if line.strip()), count)


def _from_rows(rows: Iterator[Floats], count: int) -> Floats:
    """Take each row up to the diagonal. The rest may be absent, or zeros."""
    matrix, n_rows = np.empty((count, count), np.float32), 0
    for at, row in enumerate(rows):
        if at >= count or len(row) <= at:
            raise ValueError(f"row {at + 1} does not fit")
        n_rows = at + 1
        matrix[at, :n_rows] = matrix[:n_rows, at] = row[:n_rows]
    if n_rows < count:
        raise ValueError(f"it ends after {n_rows:,} rows")
    return matrix
