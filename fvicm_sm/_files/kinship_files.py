"""The layouts in which GCTA, PLINK and KING write a kinship."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fvicm_sm._files.kinds import open_text
from fvicm_sm._typing import Floats, Ints


def _from_pairs(first: Ints, second: Ints, values: Floats, count: int) -> Any:
    pairs, once = np.unique(np.sort([first, second], axis=0), axis=1, return_index=True)
    half = sparse.csr_matrix((values[once], tuple(pairs)), (count, count))
    return half + sparse.triu(half, 1).T


def read_sparse(path: Path, count: int) -> Any:
    """Each line has two subjects, numbered from 0, and their entry."""
    with open_text(path) as file:
        first, second, values = np.loadtxt(file, ndmin=2, unpack=True)
    return _from_pairs(first.astype(int), second.astype(int), values, count)


def read_list(path: Path, count: int) -> Floats:
    """Each line has two subjects, numbered from 1, a count of variants, and their entry."""
    matrix = np.full((count, count), np.nan, np.float32)
    n_pairs = 0
    with open_text(path) as file:
        for part in pd.read_csv(file, sep=r"\s+", header=None, names=range(4), chunksize=2**20):
            first, second = part[[0, 1]].to_numpy(int).T - 1
            if min(first.min(), second.min()) < 0 or max(first.max(), second.max()) >= count:
                raise ValueError(f"its subjects are not numbered from 1 to {count:,}")
            matrix[first, second] = matrix[second, first] = part[3].to_numpy(float)
            n_pairs += len(part)
    if n_pairs < count * (count + 1) // 2:
        raise ValueError(f"it ends after {n_pairs:,} pairs")
    return matrix


def read_matrix(path: Path, count: int) -> Floats:
    """A triangle or a square, with its diagonal."""
    return _from_rows(_rows(path, count, has_diagonal=True), count)


def read_king(path: Path, count: int) -> Floats:
    """KING's coefficients are half of ours, and its triangle has no diagonal."""
    rows = _rows(path, count, has_diagonal=False)
    return _doubled(
        _from_rows((np.append(row[:position], 0.5) for position, row in enumerate(rows)), count)
    )


def _doubled(coefficients: Floats) -> Floats:
    """Unlike a correlation, KING's estimate for strangers has no lower bound."""
    return np.maximum(2 * coefficients, -1)


def _rows(path: Path, count: int, has_diagonal: bool) -> Iterator[Floats]:
    if path.suffix == ".bin":
        yield from _binary_rows(path, count, has_diagonal)
        return
    with open_text(path) as file:
        for position, line in enumerate(filter(str.strip, file)):
            row = np.array(line.split(), float)
            if position == 0 and not has_diagonal and len(row) < count:
                yield row[:0]
            yield row


def _binary_rows(path: Path, count: int, has_diagonal: bool) -> Iterator[Floats]:
    """The file's size tells a triangle from a square, and single from double precision."""
    triangle = np.cumsum([0, *(np.arange(count) + has_diagonal)])
    for dtype in map(np.dtype, ("<f4", "<f8")):
        for starts in (triangle, count * np.arange(count + 1)):
            if starts[-1] * dtype.itemsize == path.stat().st_size:
                values = np.memmap(path, dtype, "r")
                return (values[first:] for first in starts[:-1])
    raise ValueError(f"it has {path.stat().st_size:,} bytes")


def _from_rows(rows: Iterator[Floats], count: int) -> Floats:
    """Take each row up to the diagonal. The rest may be absent, or zeros."""
    matrix = np.empty((count, count), np.float32)
    n_rows = 0
    for position, row in enumerate(rows):
        if position >= count or len(row) <= position:
            raise ValueError(f"row {position + 1} does not fit")
        n_rows = position + 1
        matrix[position, :n_rows] = matrix[:n_rows, position] = row[:n_rows]
    if n_rows < count:
        raise ValueError(f"it ends after {n_rows:,} rows")
    return matrix


def read_king_tables(paths: list[Path]) -> tuple[Any, Any]:
    """Return the FID and IID of the subjects in some lists of pairs, and their kinship."""
    table = pd.concat(map(_king_table, paths))
    ends = (zip(table[f"FID{end}"], table[f"ID{end}"], strict=True) for end in (1, 2))
    codes, subjects = pd.factorize(pd.Series(chain(*ends), dtype=object))
    values = _doubled(table["KINSHIP"].to_numpy(float))
    count = len(subjects)
    first, second = np.c_[codes.reshape(2, len(table)), [np.arange(count)] * 2]
    return subjects, _from_pairs(first, second, np.r_[values, np.ones(count)], count)


def _king_table(path: Path) -> pd.DataFrame:
    """plink2 writes IID1 for KING's ID1. A .kin file has one FID for both subjects."""
    with open_text(path) as file:
        table = pd.read_csv(file, sep=r"\s+", dtype=object, na_filter=False, quoting=3)
    table.columns = [name.upper().lstrip("#").replace("IID", "ID") for name in table]
    if lacking := [name for name in ("ID1", "ID2", "KINSHIP") if name not in table]:
        raise ValueError(f"it has no column {lacking[0]}")
    if (table.iloc[:, -1].fillna("") == "").any():
        raise ValueError("a line lacks fields")
    family = table.get("FID", "0")
    return table.assign(FID1=table.get("FID1", family), FID2=table.get("FID2", family))
