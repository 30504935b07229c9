"""Genotypes with a row for each subject: a data frame, or a delimited file."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._files.genotypes import Genotypes, id_text, variant_table
from fvicm_sm._files.text import TextTable
from fvicm_sm._formula import frames
from fvicm_sm._typing import Floats, Ints

_CODING = (
    "Genotypes must be counts or dosages of one allele, from 0 to 2, with missing calls empty."
)


def from_frame(data: Any, key: str | None) -> Genotypes:
    frame = frames.as_frame(data)
    if key in frame.columns:
        frame = frame.set_index(key)
    for at in np.flatnonzero([dtype.kind not in "biuf" for dtype in frame.dtypes]):
        values = frame.iloc[:, at].astype(object)
        if len(bad := values[pd.to_numeric(values, errors="coerce").isna() & values.notna()]):
            raise ValueError(f"The variant '{frame.columns[at]}' holds '{bad.iloc[0]}'. {_CODING}")

    def read(subjects: Ints, variants: slice) -> Floats:
        return np.take(frame.iloc[:, variants].astype(float).to_numpy().T, subjects, axis=1)

    return Genotypes(
        id_text(frame.index), variant_table(variant=list(map(str, frame.columns))), read
    )


def from_text(table: TextTable, key: str | None, scratch: Path) -> Genotypes:
    """Read a row for each subject. One pass copies it to a binary file, which reads by blocks."""
    at = table.header.index(key) if key in table.header else 0
    names, ids = table.header[:at] + table.header[at + 1 :], []
    with (copy := scratch / "genotypes").open("wb") as file:
        for number, cells in table.rows():
            ids.append(cells.pop(at))
            try:
                file.write(table.numbers(cells).tobytes())
            except ValueError:
                for name, cell in zip(names, cells, strict=True):
                    try:
                        table.numbers([cell])
                    except ValueError:
                        where = (
                            f"Line {number} of '{table.path}' has '{cell}' for the variant '{name}'"
                        )
                        raise ValueError(f"{where}. {_CODING}") from None
    return Genotypes(
        ids, variant_table(variant=names), partial(_read_copy, copy, (len(ids), len(names)))
    )


def _read_copy(path: Path, shape: tuple[int, int], subjects: Ints, variants: slice) -> Floats:
    return np.asarray(np.memmap(path, float, "r", shape=shape)[subjects, variants]).T
