"""What every source of genotypes offers: its subjects, its variants, and blocks of dosages."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fvicm_sm._files.ids import IdColumn
from fvicm_sm._files.kinds import cut_short, unreadable
from fvicm_sm._typing import Bools, Ints

VARIANT_COLUMNS = ["variant", "chrom", "pos", "effect_allele", "other_allele"]

# Dosages, with NaN for a missing one; or hard calls as int8, negative if missing.
Values = NDArray[Any]


@dataclass(frozen=True)
class Block:
    """The `values` of some variants, (V, N). Those that are `polyploid`, (V,), have none."""

    values: Values
    polyploid: Bools

    @classmethod
    def of(cls, values: Values) -> "Block":
        return cls(values, np.zeros(len(values), dtype=bool))


@dataclass(frozen=True)
class Genotypes:
    """Columns that may hold the subjects' `ids`, a table of `variants`, and a way to read them.

    `read(subjects, variants)` takes ascending numbers of each; a variant's is its row's label.
    If it `is_shared`, it is small, and any machine that sees the `file` can call it. `itemsize`
    is the bytes that a block takes for a genotype.
    """

    ids: Sequence[IdColumn]
    variants: pd.DataFrame
    read: Callable[[Ints, Ints], Block]
    file: Path | None = None
    is_shared: bool = False
    itemsize: int = 8


def variant_table(**columns: Any) -> pd.DataFrame:
    return pd.DataFrame(columns).reindex(columns=VARIANT_COLUMNS)


def list_variants(records: Iterator[tuple[str, str, int, str, str]]) -> pd.DataFrame:
    """Tabulate rows of VARIANT_COLUMNS, some at a time: as objects they take far more memory."""
    parts = [variant_table(variant=[])]
    while some := list(islice(records, 20_000)):
        parts.append(pd.DataFrame(some, columns=VARIANT_COLUMNS))
    return pd.concat(parts[len(parts) > 1 :], ignore_index=True)


class RecordReader(threading.local):
    """Reads a file whose variants come one after another. Each thread keeps its place.

    `records` opens the file, and `dosages` gives a record's, or None if it is polyploid.
    """

    def __init__(
        self, path: Path, records: Callable[[Path], Iterator[Any]], dosages: Callable[[Any], Any]
    ) -> None:
        self.path = path
        self.records = records
        self.dosages = dosages
        self.stream: Iterator[Any] = iter(())
        self.place = np.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return RecordReader, (self.path, self.records, self.dosages)

    def __call__(self, subjects: Ints, variants: Ints) -> Block:
        block = Block.of(np.empty((len(variants), len(subjects)), np.float32))
        place = self.place
        self.place = np.inf  # so that a failure makes it start again
        if variants[0] < place:
            self.stream = self.records(self.path)
            place = 0
        for position, number in enumerate(variants):
            if (record := next(islice(self.stream, int(number - place), None), None)) is None:
                raise cut_short(self.path, f"it ends before variant {number + 1:,}")
            try:
                dosages = self.dosages(record)
                place = number + 1
            except (ValueError, RuntimeError, IndexError) as error:
                raise unreadable(
                    self.path, "genotypes", f"variant {number + 1:,}: {error}"
                ) from None
            if dosages is None:
                block.values[position] = np.nan
                block.polyploid[position] = True
            else:
                block.values[position] = (
                    dosages if len(dosages) == len(subjects) else dosages[subjects]
                )
        self.place = place
        return block
