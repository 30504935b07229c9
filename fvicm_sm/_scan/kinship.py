"""The kinship of the subjects scanned: one that was given, or one from their genotypes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fvicm_sm._files.genotypes import Genotypes
from fvicm_sm._files.kinship import Kinship
from fvicm_sm._formula.frames import examples
from fvicm_sm._scan.dosages import Dosages
from fvicm_sm._scan.relatives import N_PROBES
from fvicm_sm._scan.saddlepoint import row_dots
from fvicm_sm._typing import Bools, Floats, Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

MAX_DENSE = 20_000
_MOST_FOLDS = 30
_MOST_VARIANTS = 100_000
_FEWEST_VARIANTS = 100


def among(kinship: Kinship, subjects: Sequence[str]) -> Any:
    """Return the checked matrix of these subjects: sparse if it is large and mostly zeros."""
    ids, ours = (pd.Index(each, dtype=object) for each in (kinship.ids, subjects))
    if len(repeated := ids[ids.duplicated()].intersection(ours)):
        raise ValueError(f"The kinship repeats the ids {examples(repeated)}. Keep one row each.")
    if len(absent := ours.difference(ids)):
        raise ValueError(
            f"The kinship lacks {len(absent):,} of the subjects ({examples(absent)}). Its ids are "
            f"such as {examples(ids)}. Add those subjects, or leave them out with subset=."
        )
    rows = pd.Series(np.arange(len(ids)), ids).loc[ours].to_numpy()
    matrix = kinship.matrix[rows][:, rows]
    if len(rows) > N_PROBES and (matrix != 0).sum() < 0.1 * len(rows) ** 2:
        matrix = sparse.csr_matrix(matrix, dtype=float)
    else:
        _check_size(len(rows))
        matrix = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=float)
    _check_entries(matrix, ours)
    return matrix


def _check_size(n_subjects: int) -> None:
    if n_subjects > MAX_DENSE:
        raise ValueError(
            f"A dense kinship can have {MAX_DENSE:,} subjects, and this has {n_subjects:,}. Give a "
            "sparse one, with entries under 0.05 set to zero, and adjust for principal components."
        )


def _check_entries(matrix: Any, ids: pd.Index) -> None:
    def refuse(rows: Any, fault: str) -> None:
        if (rows := np.asarray(rows).ravel()).any():
            raise ValueError(f"The kinship {fault.format(examples(ids[rows]))}")

    diagonal = matrix.diagonal()
    refuse(
        ~np.isfinite(matrix.sum(axis=1)),
        "has missing or infinite entries for {}. Unrelated pairs are 0.",
    )
    refuse(
        diagonal <= 0,
        "has no positive diagonal for {}. It must measure likeness, with about 1 for oneself.",
    )
    refuse(
        (abs(matrix - matrix.T) > 1e-4 * diagonal.mean()).sum(axis=1) > 0,
        "is not symmetric in the rows of {}. Fill in both of its triangles.",
    )
    refuse(
        (abs(matrix) > 1.5 * diagonal.max()).sum(axis=1) > 0,
        "has entries far above its diagonal for {}. It must be 1 for oneself and 0.5 for siblings.",
    )


def chromosome_folds(chromosomes: pd.Series) -> Ints:
    """Number each variant's chromosome. Very many, such as scaffolds, share numbers."""
    codes, names = pd.factorize(chromosomes, use_na_sentinel=False)
    if len(names) == 1:
        message = (
            "The variants are on one chromosome, or on none that is known, so the kinship holds "
            "those tested, which costs power. Give a variant_map, or a kinship of the whole genome."
        )
        warn(message, DataWarning)
    return (codes % _MOST_FOLDS).astype(np.int8)


@dataclass(frozen=True)
class GenomicKinship:
    """Mean products of standardised genotypes, from the common variants among those `used`."""

    source: Genotypes
    positions: Ints
    blocks: Sequence[slice]
    used: Bools
    total: Floats
    count: int

    @classmethod
    def of(cls, source: Genotypes, positions: Ints, blocks: Sequence[slice]) -> "GenomicKinship":
        _check_size(len(positions))
        n_variants = len(source.variants)
        used = np.arange(n_variants) % (1 + (n_variants - 1) // _MOST_VARIANTS) == 0
        total, count = _products(source, positions, blocks, used)
        _check_count(count)
        return cls(source, positions, blocks, used, total, count)

    def leaving_out(self, folds: Ints) -> Iterator[Floats]:
        """Yield the kinship for each fold of variants, made from all the others."""
        if not folds.any():
            yield self.total / self.count
            return
        for fold in range(folds.max() + 1):
            chosen = self.used & (folds == fold)
            own, count = _products(self.source, self.positions, self.blocks, chosen)
            _check_count(self.count - count)
            yield (self.total - own) / (self.count - count)


def _check_count(count: int) -> None:
    if count < _FEWEST_VARIANTS:
        raise ValueError(
            f"Only {count} variants are left to compute a kinship from, and it needs at least "
            f"{_FEWEST_VARIANTS}. Give a kinship of the whole genome."
        )


def _products(
    source: Genotypes, positions: Ints, blocks: Sequence[slice], chosen: Bools
) -> tuple[Floats, int]:
    """Return the sum, (N, N) in the design's order, and the number of variants in it."""
    ascending, ranks = np.unique(positions, return_inverse=True)
    total, count = np.zeros((len(positions), len(positions))), 0
    for block in blocks:
        if chosen[block].any():
            dosages = Dosages.of(source.read(ascending, block)[chosen[block]], min_maf=0.01)
            genotypes = dosages.centred(np.flatnonzero(dosages.status == "ok"), float)
            genotypes *= np.sqrt(len(positions) / row_dots(genotypes, genotypes))[:, None]
            total += genotypes.T @ genotypes
            count += len(genotypes)
    return total[np.ix_(ranks, ranks)], count
