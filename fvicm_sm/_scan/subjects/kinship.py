"""The kinship of the subjects scanned: one that was given, or one from their genotypes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fvicm_sm._engine.algebra.linalg import row_dots
from fvicm_sm._files.genome import Reader
from fvicm_sm._files.ids import Claim, match
from fvicm_sm._files.kinship import Kinship
from fvicm_sm._formula.frames import examples
from fvicm_sm._loci import one_spelling
from fvicm_sm._scan.screen.dosages import Dosages, Limits
from fvicm_sm._scan.screen.relatives import N_PROBES
from fvicm_sm._scan.subjects.cohort import Cohort
from fvicm_sm._typing import Floats, Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# Such a matrix takes 3.2 GB, and its decomposition several times that.
MAX_DENSE = 20_000
# Each costs a decomposition. This leaves human and mouse chromosomes one each.
_MOST_FOLDS = 30
_BLOCK_SIZE = 512
_MOST_VARIANTS = 100_000
_FEWEST_VARIANTS = 100


def among(kinship: Kinship, cohort: Cohort) -> Any:
    """Return the checked matrix of the subjects: sparse if it is large and mostly zeros."""
    ours = cohort.subjects.ids[cohort.members]
    if not kinship.ids[0].values:
        return sparse.identity(len(ours), format="csr")
    _check_labels(kinship, cohort)
    rows = match(kinship.ids, cohort.subjects, "the kinship").rows[cohort.members]
    matrix = kinship.matrix
    count = np.count_nonzero(rows < 0)
    if count and kinship.lists_relatives:
        rows[rows < 0] = matrix.shape[0] + np.arange(count)
        matrix = sparse.block_diag([matrix, sparse.identity(count)], "csr")
    elif count:
        absent = examples(ours[rows < 0].sort_values())
        raise ValueError(
            f"The kinship lacks {count:,} of the subjects ({absent}). Add them, or leave them out "
            "with subset=."
        )
    matrix = matrix[rows][:, rows]
    if len(rows) > N_PROBES and (matrix != 0).sum() < 0.1 * len(rows) ** 2:
        matrix = sparse.csr_matrix(matrix, dtype=float)
    else:
        _check_size(len(rows))
        matrix = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=float)
    _check_entries(matrix, ours)
    return matrix


def _check_labels(kinship: Kinship, cohort: Cohort) -> None:
    """Row numbers can be the ids only if every subject scanned has one."""
    column, *_ = kinship.ids
    subjects = cohort.subjects
    ids = pd.Index([own for _, own in subjects.pairs]) if subjects.pairs else subjects.ids
    if column.claim == Claim.ROW_NUMBERS and not ids[cohort.members].isin(column.values).all():
        raise ValueError(
            "The kinship has no ids: its index only numbers the rows from 0. Give it the subjects' "
            "ids, as in pd.DataFrame(K, index=ids, columns=ids)."
        )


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
    codes, names = pd.factorize(one_spelling(chromosomes), use_na_sentinel=False)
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

    read: Reader
    used: Ints
    total: Floats
    count: int

    @classmethod
    def of(cls, cohort: Cohort) -> "GenomicKinship":
        _check_size(len(cohort.members))
        n_variants = len(cohort.genome.variants)
        read = cohort.genome.reader(cohort.members)
        used = np.arange(0, n_variants, 1 + (n_variants - 1) // _MOST_VARIANTS)
        total, count = _products(read, used)
        _check_count(count)
        return cls(read, used, total, count)

    def leaving_out(self, folds: Ints, fold: int) -> tuple[Floats, Floats | None]:
        """Return the kinship for one fold of variants, and the fold's own if it is left out."""
        if not folds.any():
            return self.total / self.count, None
        own, count = _products(self.read, self.used[folds[self.used] == fold])
        _check_count(self.count - count)
        return (self.total - own) / (self.count - count), own / count if count else None


def _check_count(count: int) -> None:
    if count < _FEWEST_VARIANTS:
        raise ValueError(
            f"Only {count} variants are left to compute a kinship from, and it needs at least "
            f"{_FEWEST_VARIANTS}. Give a kinship of the whole genome."
        )


def _products(read: Reader, variants: Ints) -> tuple[Any, int]:
    """Return the sum, (N, N), and the number of variants in it."""
    total: Any = 0
    count = 0
    for first in range(0, len(variants), _BLOCK_SIZE):
        dosages = Dosages.of(read(variants[first : first + _BLOCK_SIZE]), Limits())
        genotypes = dosages.centred(np.flatnonzero(dosages.status == "ok"), float)
        genotypes *= np.sqrt(genotypes.shape[1] / row_dots(genotypes, genotypes))[:, None]
        total += genotypes.T @ genotypes
        count += len(genotypes)
    return total, count
