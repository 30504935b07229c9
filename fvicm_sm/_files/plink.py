"""PLINK 1 and PLINK 2 files. Subjects are known by their individual id (IID)."""

import os
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._files.genotypes import Genotypes, variant_table
from fvicm_sm._typing import Floats, Ints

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
        raise ImportError(
            "PLINK files need the extra 'scan'. Run: pip install bed-reader pgenlib"
        ) from None


def _columns(path: Path, skip: int = 0) -> pd.DataFrame:
    return pd.read_csv(
        path, sep=r"\s+", header=None, dtype=str, na_filter=False, skiprows=skip, quoting=3
    )


def _from_bed(bed: Path, bim: Path, fam: Path) -> Genotypes:
    ids, rows = _columns(fam)[1].tolist(), _columns(bim)
    # The fifth column is the allele that PLINK 1 calls A1, and PLINK 2 calls ALT.
    variants = variant_table(
        variant=rows[1],
        chrom=rows[0],
        pos=rows[3].astype(int),
        effect_allele=rows[4],
        other_allele=rows[5],
    )
    return Genotypes(ids, variants, partial(_read_bed, bed, len(ids), len(rows)), (bed, bim, fam))


def _read_bed(
    path: Path, n_subjects: int, n_variants: int, subjects: Ints, variants: slice
) -> Floats:
    with _library("bed_reader").open_bed(
        path, n_subjects, n_variants, count_A1=True, num_threads=1
    ) as bed:
        return bed.read((subjects, variants), dtype="float64").T


def _from_pgen(pgen: Path, pvar: Path, psam: Path) -> Genotypes:
    with psam.open(encoding="utf-8") as file:
        comments = [line.lstrip("#").split() for line in file if line.startswith("#")]
    ids = _columns(psam, len(comments))[comments[-1].index("IID") if comments else 1].tolist()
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
    return Genotypes(
        ids, variants, partial(_read_pgen, pgen, len(ids), len(counts), offsets), (pgen, pvar, psam)
    )


def _read_pgen(
    path: Path, n_subjects: int, n_variants: int, offsets: Any, subjects: Ints, variants: slice
) -> Floats:
    dosages = np.empty((variants.stop - variants.start, n_subjects))
    with _library("pgenlib").PgenReader(
        os.fsencode(path), n_subjects, n_variants, allele_idx_offsets=offsets
    ) as reader:
        reader.read_dosages_range(variants.start, variants.stop, dosages)
    dosages = dosages[:, subjects]
    return np.where(dosages < 0, np.nan, dosages)
