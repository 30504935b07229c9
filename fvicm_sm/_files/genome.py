"""Several sources of genotypes as one, whatever order each has the subjects in."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fvicm_sm._files.genotypes import Block, Genotypes, Values
from fvicm_sm._files.ids import Match, Subjects, match
from fvicm_sm._formula.frames import examples
from fvicm_sm._typing import Bools, Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning


@dataclass(frozen=True)
class _Part:
    """A source's reader, its `numbers` for its variants, and its `rows` for ours or -1."""

    read: Callable[[Ints, Ints], Block]
    numbers: Ints
    rows: Ints

    def __call__(self, variants: Ints) -> Block:
        own, places = np.unique(self.rows, return_inverse=True)
        is_absent = self.rows < 0
        if is_absent.all():
            return Block.of(np.full((len(variants), len(self.rows)), np.nan, np.float32))
        block = self.read(own[own >= 0], self.numbers[variants])
        if np.array_equal(own, self.rows) and not is_absent.any():
            return block
        values = np.take(block.values, places - is_absent.any(), axis=1)
        values[:, is_absent] = -1 if values.dtype.kind == "i" else np.nan
        return replace(block, values=values)


@dataclass(frozen=True)
class Reader:
    """Reads variants by their ascending numbers. Those `swapped` count their other allele."""

    parts: Sequence[_Part]
    swapped: Bools

    def __call__(self, variants: Ints) -> Block:
        starts = np.cumsum([0, *(len(part.numbers) for part in self.parts)])
        shares = np.split(variants, np.searchsorted(variants, starts[1:-1]))
        each = zip(self.parts, shares, starts, strict=False)
        block, *others = (part(own - start) for part, own, start in each if len(own))
        if others:
            values = np.concatenate([_as_dosages(each.values) for each in (block, *others)])
            block = Block(values, np.concatenate([each.polyploid for each in (block, *others)]))
        if (rows := self.swapped[variants]).any():
            block = replace(block, values=np.array(_as_dosages(block.values)))
            block.values[rows] = 2 - block.values[rows]
        return block


def _as_dosages(values: Values) -> Values:
    return np.where(values < 0, np.float32(np.nan), values) if values.dtype.kind == "i" else values


@dataclass(frozen=True)
class Genome:
    """The `sources`, their `matches` with the data's subjects, and all their variants."""

    sources: Sequence[Genotypes]
    matches: Sequence[Match]
    variants: pd.DataFrame
    swapped: Bools

    @classmethod
    def of(cls, sources: Mapping[str, Genotypes], subjects: Subjects) -> "Genome":
        matches = [match(source.ids, subjects, where) for where, source in sources.items()]
        tables = [each.variants for each in sources.values() if len(each.variants)]
        variants = pd.concat(tables, ignore_index=True)
        genome = cls(list(sources.values()), matches, variants, np.zeros(len(variants), dtype=bool))
        is_known = genome.positions >= 0
        for where, found in zip(sources, matches, strict=True):
            if len(lacking := subjects.ids[is_known & (found.rows < 0)]):
                warn(
                    f"{where} lacks {len(lacking):,} subjects of the other files "
                    f"({examples(lacking)}). Their calls there count as missing.",
                    DataWarning,
                )
        return genome

    @property
    def positions(self) -> Ints:
        """Order the data's subjects as the first source that has them does; -1 if none has."""
        positions = np.full(len(self.matches[0].rows), -1)
        start = 0
        for found in self.matches:
            positions = np.where((positions < 0) & (found.rows >= 0), start + found.rows, positions)
            start += found.rows.max() + 1
        return positions

    @property
    def others(self) -> pd.Index:
        """The ids that are not in the data."""
        first, *rest = (each.others for each in self.matches)
        return first.append(rest).unique() if rest else first

    @property
    def matched_on(self) -> str:
        return "; ".join(dict.fromkeys(each.label for each in self.matches))

    @property
    def is_shared(self) -> bool:
        return all(source.is_shared for source in self.sources)

    @property
    def itemsize(self) -> int:
        return max(source.itemsize for source in self.sources)

    def reader(self, subjects: Ints) -> Reader:
        """Read these of the data's subjects, in this order."""
        pairs = zip(self.sources, self.matches, strict=True)
        parts = [_Part(s.read, s.variants.index.to_numpy(), m.rows[subjects]) for s, m in pairs]
        return Reader(parts, self.swapped)

    def content(self, subjects: Ints) -> Iterator[bytes]:
        """Yield bytes that change whenever these subjects' dosages do, for a fingerprint."""
        for position, (source, part) in enumerate(
            zip(self.sources, self.reader(subjects).parts, strict=True)
        ):
            if position:
                yield part.rows.tobytes()
            if source.file is not None:
                yield from _chunks(source.file)
                continue
            size = max(2**21 // len(subjects), 1)
            for first in range(0, len(part.numbers), size):
                values = part(np.arange(first, min(first + size, len(part.numbers)))).values
                yield np.nan_to_num(values, nan=-1).tobytes()


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(2**22):
            yield chunk
