"""PLINK 1 and PLINK 2 files. Subjects are known by their individual id (IID)."""

import os
import threading
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._files.genotypes import Block, Genotypes, variant_table
from fvicm_sm._files.subject_lists import read_subjects
from fvicm_sm._typing import Ints

_SETS = {".pgen": (".pvar", ".psam"), ".bed": (".bim", ".fam")}


def find_plink(path: Path) -> list[Path] | None:
    """Return the genotype, variant and subject files, given any of them or their prefix."""
    for main, others in _SETS.items():
        is_member = path.suffix in (main, *others)
        files = [
            Path(f"{path.with_suffix('') if is_member else path}{end}").absolute()
            for end in (main, *others)
        ]
        if is_member or (not path.is_file() and files[0].exists()):
            if main == ".pgen" and not files[1].exists() and Path(f"{files[1]}.zst").exists():
                files[1] = Path(f"{files[1]}.zst")
            for file in files:
                if not file.exists():
                    raise FileNotFoundError(f"The PLINK files are incomplete: '{file}' is missing.")
            return files
    return None


def from_plink(files: list[Path]) -> Genotypes:
    try:
        genotypes = _from_bed(*files) if files[0].suffix == ".bed" else _from_pgen(*files)
        genotypes.read(np.arange(1), slice(0, 1))
    except (RuntimeError, ValueError, KeyError) as error:
        raise ValueError(f"Cannot read '{files[0]}' and its companions: {error}") from None
    return genotypes


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError("PLINK files need the extra 'scan'. Run: pip install pgenlib") from None


def _from_bed(bed: Path, bim: Path, fam: Path) -> Genotypes:
    ids = read_subjects(fam)
    rows = pd.read_csv(bim, sep=r"\s+", header=None, dtype=str, na_filter=False, quoting=3)
    # The fifth column is the allele that PLINK 1 calls A1, and PLINK 2 calls ALT.
    variants = variant_table(
        variant=rows[1],
        chrom=rows[0],
        pos=rows[3].astype(int),
        effect_allele=rows[4],
        other_allele=rows[5],
    )
    return Genotypes(ids, variants, _Reader(bed, len(ids), len(rows)), (bed, bim, fam), 1)


def _from_pgen(pgen: Path, pvar: Path, psam: Path) -> Genotypes:
    ids = read_subjects(psam)
    with _library("pgenlib").PvarReader(os.fsencode(pvar)) as reader:
        numbers = range(reader.get_variant_ct())
        counts = [reader.get_allele_ct(at) for at in numbers]
        variants = variant_table(
            variant=[reader.get_variant_id(at).decode() for at in numbers],
            chrom=[reader.get_variant_chrom(at).decode() for at in numbers],
            pos=[reader.get_variant_pos(at) for at in numbers],
            effect_allele=[
                b",".join(
                    reader.get_allele_code(at, allele) for allele in range(1, counts[at])
                ).decode()
                for at in numbers
            ],
            other_allele=[reader.get_allele_code(at, 0).decode() for at in numbers],
        )
    offsets = np.cumsum([0, *counts]).astype(np.uintp) if max(counts) > 2 else None
    reader = _Reader(pgen, len(ids), len(counts), offsets)
    return Genotypes(ids, variants, reader, (pgen, pvar, psam), 4)


class _Reader(threading.local):
    """Each thread keeps the file open, because opening a .pgen reads an index of all variants."""

    def __init__(self, path: Path, n_subjects: int, n_variants: int, offsets: Any = None) -> None:
        self.path, self.shape, self.offsets = path, (n_subjects, n_variants), offsets
        self.file: Any = None
        self.subjects: Ints = np.arange(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reader, (self.path, *self.shape, self.offsets)

    def __call__(self, subjects: Ints, variants: slice) -> Block:
        if self.file is None:
            self.file = _library("pgenlib").PgenReader(
                os.fsencode(self.path), *self.shape, allele_idx_offsets=self.offsets
            )
        if not np.array_equal(subjects, self.subjects):
            self.file.change_sample_subset(subjects.astype(np.uint32))
            self.subjects = subjects
        shape = (variants.stop - variants.start, len(subjects))
        if self.path.suffix == ".bed":
            self.file.read_range(variants.start, variants.stop, calls := np.empty(shape, np.int8))
            return calls
        dosages = np.empty(shape, np.float32)  # which holds a .pgen's dosages exactly
        self.file.read_dosages_range(variants.start, variants.stop, dosages)
        np.copyto(dosages, np.nan, where=dosages < 0)
        return dosages
