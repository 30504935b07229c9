"""Sources of genotypes, each read a block of variants at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._formula import frames
from fvicm_sm._text_files import TextTable
from fvicm_sm._typing import Floats, Ints

VARIANT_COLUMNS = ["variant", "chrom", "pos", "effect_allele", "other_allele"]
_CODING = (
    "Genotypes must be counts or dosages of one allele, from 0 to 2, with missing calls empty."
)


@dataclass(frozen=True)
class Genotypes:
    """`ids` of the subjects, a table of `variants`, and a way to read them.

    `read(subjects, variants)` gives dosages, (variants, subjects), with NaN for a missing
    call. If there are `files`, it is small and any machine that sees them can call it.
    """

    ids: list[str]
    variants: pd.DataFrame
    read: Callable[[Ints, slice], Floats]
    files: Sequence[Path] = ()


def id_text(values: Any) -> list[str]:
    """Write ids as text, with 7.0 as "7". Leading zeros count."""
    return [
        str(int(each) if isinstance(each, float) and each.is_integer() else each).strip()
        for each in values
    ]


def variant_table(**columns: Any) -> pd.DataFrame:
    return pd.DataFrame(columns).reindex(columns=VARIANT_COLUMNS)


def from_frame(data: Any, key: str | None) -> Genotypes:
    frame = frames.as_frame(data)
    if key in frame.columns:
        frame = frame.set_index(key)
    for at in np.flatnonzero([dtype.kind not in "biuf" for dtype in frame.dtypes]):
        values = frame.iloc[:, at].astype(object)
        if len(bad := values[pd.to_numeric(values, errors="coerce").isna() & values.notna()]):
            raise ValueError(f"The variant '{frame.columns[at]}' holds '{bad.iloc[0]}'. {_CODING}")

    def read(subjects: Ints, variants: slice) -> Floats:
        return frame.iloc[:, variants].astype(float).to_numpy().T[:, subjects]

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


def with_map(variants: pd.DataFrame, variant_map: pd.DataFrame) -> pd.DataFrame:
    """Fill in positions from a table whose first columns are variant, chromosome and position."""
    if variant_map.shape[1] < 3 or variant_map.dtypes.iloc[2].kind not in "iuf":
        raise ValueError(
            "A map's first three columns must be variant, chromosome and numeric position."
        )
    names = pd.Index(id_text(variant_map.iloc[:, 0]))
    if names.has_duplicates:
        raise ValueError(
            f"The map repeats {frames.examples(names[names.duplicated()])}. Keep one row each."
        )
    if not variants["variant"].isin(names).any():
        raise ValueError(
            f"The map names none of the variants. It has {frames.examples(names)}, and the "
            f"genotypes have {frames.examples(variants['variant'])}."
        )
    known = variant_map.iloc[:, 1:3].set_axis(["chrom", "pos"], axis=1)
    known["chrom"] = (
        known["chrom"].astype(object).map(lambda each: id_text([each])[0], na_action="ignore")
    )
    known = known.assign(**variant_map.filter(VARIANT_COLUMNS[3:])).set_axis(names)
    return variants.assign(**known.reindex(variants["variant"]).set_axis(variants.index))
