"""Read a kinship: a labelled data frame, or the files of GCTA, PLINK and KING."""

import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fvicm_sm._files import kinship_files
from fvicm_sm._files.ids import Claim, IdColumn, id_text
from fvicm_sm._files.kinds import unreadable
from fvicm_sm._files.subject_lists import read_subjects
from fvicm_sm._formula.frames import examples

_OFFERED = (
    "Give a DataFrame with the subject ids as its index and columns; a .grm, .grm.sp, .grm.bin, "
    ".rel, .king or .kin0 file; or 'genotypes'."
)
_NAME = re.compile(r"(.*\.(grm|rel|king|kin0))(\.sp|\.bin)?(\.gz|\.zst)?")
_READERS = {
    "grm": kinship_files.read_list,
    "grm.sp": kinship_files.read_sparse,
    **dict.fromkeys(("grm.bin", "rel", "rel.bin"), kinship_files.read_matrix),
    **dict.fromkeys(("king", "king.bin"), kinship_files.read_king),
}


@dataclass(frozen=True)
class Kinship:
    """A symmetric `matrix`, dense or sparse, and columns with the `ids` of its rows.

    If it `lists_relatives`, a subject whom it lacks is related to no one.
    """

    ids: list[IdColumn]
    matrix: Any
    lists_relatives: bool = False


def open_kinship(kinship: Any) -> Kinship:
    if isinstance(kinship, pd.DataFrame):
        return _from_frame(kinship)
    if not isinstance(kinship, str | PathLike):
        raise ValueError(f"A kinship of type {type(kinship).__name__} has no ids. {_OFFERED}")
    found = _NAME.fullmatch((path := Path(kinship).expanduser()).name)
    if not found or (kind := found[2] + (found[3] or "")) not in (*_READERS, "kin0"):
        raise ValueError(f"The kinship '{path}' is not of a kind that can be read. {_OFFERED}")
    path.stat()  # so that a mistyped name is the one reported
    if kind == "kin0":
        return _from_king_tables(path, path.with_name(found[1].removesuffix("0")))
    ids = read_subjects(id_file := path.with_name(f"{found[1]}.id"))
    try:
        return Kinship(ids, _READERS[kind](path, count := len(ids[0].values)))
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each kind of compression has errors of its own
        raise ValueError(
            f"'{path}' is not a kinship of the {count:,} subjects in '{id_file}': {error}. "
            "Write both files again."
        ) from None


def _from_king_tables(path: Path, within_families: Path) -> Kinship:
    """KING itself writes the pairs within a family to a second file."""
    try:
        paths = [path, *filter(Path.exists, [within_families])]
        subjects, matrix = kinship_files.read_king_tables(paths)
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise unreadable(path, "KING's table of pairs", error) from None
    families, own = ([each[position] for each in subjects] for position in (0, 1))
    ids = [IdColumn("IID", own, Claim.IID), IdColumn("FID", families, Claim.FAMILIES)]
    return Kinship(ids, matrix, lists_relatives=True)


def _from_frame(frame: pd.DataFrame) -> Kinship:
    """A frame may be labelled by pairs of FID and IID."""
    ids, columns = (pd.Index(id_text(each), dtype=object) for each in frame.axes)
    levels = [
        id_text(frame.index.get_level_values(position)) for position in range(frame.index.nlevels)
    ]
    is_unlabelled = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    own = Claim.ROW_NUMBERS if is_unlabelled else Claim.NAMED
    claims = zip(
        ("the index", "its first level"), levels[::-1], (own, Claim.FAMILIES), strict=False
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
