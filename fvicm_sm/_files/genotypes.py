"""What every source of genotypes offers: its subjects, its variants, and blocks of dosages."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fvicm_sm._typing import Ints

# Dosages, with NaN for a missing one; or hard calls as int8, negative if missing.
Block = NDArray[Any]

VARIANT_COLUMNS = ["variant", "chrom", "pos", "effect_allele", "other_allele"]


@dataclass(frozen=True)
class Genotypes:
    """`ids` of the subjects, a table of `variants`, and a way to read them.

    `read(subjects, variants)` gives a block, (variants, subjects), for ascending subjects.
    If there are `files`, it is small and any machine that sees them can call it.
    `itemsize` is the bytes that a block takes for a genotype.
    """

    ids: list[str]
    variants: pd.DataFrame
    read: Callable[[Ints, slice], Block]
    files: Sequence[Path] = ()
    itemsize: int = 8

    def content(self, subjects: Ints, blocks: Sequence[slice]) -> Iterator[bytes]:
        """Yield bytes that change whenever these dosages do, for a fingerprint."""
        if not self.files:
            ascending, ranks = np.unique(subjects, return_inverse=True)
            for block in blocks:
                yield np.nan_to_num(self.read(ascending, block)[:, ranks], nan=-1).tobytes()
            return
        with self.files[0].open("rb") as file:
            while chunk := file.read(2**22):
                yield chunk


def id_text(values: Any) -> list[str]:
    """Write ids as text, with 7.0 as "7". Leading zeros count."""
    return [
        str(int(each) if isinstance(each, float) and each.is_integer() else each).strip()
        for each in values
    ]


def variant_table(**columns: Any) -> pd.DataFrame:
    return pd.DataFrame(columns).reindex(columns=VARIANT_COLUMNS)
