"""PLINK 1 and PLINK 2 files. The effect allele is ALT, which PLINK 1 calls A1."""

import os
import threading
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._files.genotypes import Block, Genotypes, variant_table
from fvicm_sm._files.kinds import cut_short, open_text
from fvicm_sm._files.libraries import library
from fvicm_sm._files.subject_lists import read_subjects
from fvicm_sm._typing import Ints

# The lists of variants and of subjects that go with each, the usual ones first.
_SETS = {
    ".pgen": ((".pvar", ".pvar.zst", ".bim", ".bim.zst"), (".psam", ".fam")),
    ".bed": ((".bim", ".bim.zst", ".pvar", ".pvar.zst"), (".fam", ".psam")),
}
_MEMBERS = (*_SETS, *_SETS[".bed"][0], *_SETS[".bed"][1])
_BIM_COLUMNS = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]


def find_plink(path: Path) -> list[Path] | None:
    """Return the genotype, variant and subject files, given any of them or their prefix."""
    given = next((end for end in _MEMBERS if path.name.endswith(end)), "")
    if not given and path.is_file():
        return None
    prefix = str(path.absolute()).removesuffix(given)
    is_first_kind = given.startswith((".bim", ".fam"))
    mains = (given,) if given in _SETS else (".bed", ".pgen") if is_first_kind else tuple(_SETS)
    if not given and not any(os.path.exists(prefix + end) for end in mains):
        return None

    def find(endings: tuple[str, ...]) -> Path:
        for end in (given,) if given in endings else endings:
            if (file := Path(prefix + end)).exists():
                return file
        lacking = prefix + (given if given in endings else endings[0])
        raise FileNotFoundError(f"The PLINK files are incomplete: '{lacking}' is missing.")

    main = find(mains)
    return [main, *map(find, _SETS[main.suffix])]


def from_plink(main: Path, variant_list: Path, subject_list: Path) -> Genotypes:
    ids = read_subjects(subject_list)
    variants = _read_variants(variant_list)
    counts = 2 + variants["effect_allele"].str.count(",").to_numpy()
    offsets = np.cumsum([0, *counts]).astype(np.uintp) if counts.max() > 2 else None
    reader = _Reader(main, len(ids[0].values), len(variants), offsets)
    reader(np.arange(1), np.array([len(variants) - 1]))  # a cut shows at the end
    # A negative position is PLINK's mark for a variant to leave out.
    kept = variants[variants["pos"] >= 0]
    return Genotypes(
        ids=ids,
        variants=kept,
        read=reader,
        file=main,
        is_shared=True,
        itemsize=1 if main.suffix == ".bed" else 4,
    )


def _read_variants(path: Path) -> pd.DataFrame:
    """Read a .bim, with or without its third column, or a .pvar."""
    try:
        with open_text(path) as file:
            skipped, line = next(
                (position, each) for position, each in enumerate(file) if each[:2] != "##"
            )
        names = line.lstrip("#").split()
        if not (has_heading := line.startswith("#")):
            names = [name for name in _BIM_COLUMNS if name != "CM" or len(names) > 5]
        places = {names.index(name): name for name in _BIM_COLUMNS if name != "CM"}
        rows = pd.read_csv(
            path,
            sep=r"\s+",
            header=None,
            skiprows=skipped + has_heading,
            usecols=list(places),
            dtype=dict.fromkeys(places, str) | {names.index("POS"): float},
            na_filter=False,
            quoting=3,
            encoding_errors="replace",
        ).rename(columns=places)
        if (rows.iloc[:, -1] == "").any():
            raise ValueError("a line lacks fields")
    except (OSError, ImportError):
        raise
    except Exception as error:  # zstandard has a kind of its own
        raise cut_short(path, str(error) or "it is empty") from None
    return variant_table(
        variant=rows["ID"],
        chrom=rows["CHROM"],
        pos=rows["POS"].astype(np.int64),
        effect_allele=rows["ALT"],
        other_allele=rows["REF"],
    )


class _Reader(threading.local):
    """Each thread keeps the file open, because opening a .pgen reads an index of all variants."""

    def __init__(self, path: Path, n_subjects: int, n_variants: int, offsets: Any) -> None:
        self.path = path
        self.shape = (n_subjects, n_variants)
        self.offsets = offsets
        self.file: Any = None
        self.subjects: Ints = np.arange(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reader, (self.path, *self.shape, self.offsets)

    def __call__(self, subjects: Ints, variants: Ints) -> Block:
        try:
            return Block.of(self._read(subjects, variants.astype(np.uint32)))
        except RuntimeError as error:
            self.file = None
            self.subjects = np.arange(0)
            listed = "{:,} subjects and {:,} variants".format(*self.shape)
            raise cut_short(self.path, f"or not that of the {listed} listed; {error}") from None

    def _read(self, subjects: Ints, variants: Ints) -> Any:
        if self.file is None:
            self.file = library("pgenlib", self.path).PgenReader(
                os.fsencode(self.path), *self.shape, allele_idx_offsets=self.offsets
            )
        if not np.array_equal(subjects, self.subjects):
            self.file.change_sample_subset(subjects.astype(np.uint32))
            self.subjects = subjects
        shape = (len(variants), len(subjects))
        if self.path.suffix == ".bed":
            self.file.read_list(variants, calls := np.empty(shape, np.int8))
            return calls
        dosages = np.empty(shape, np.float32)  # which holds a .pgen's dosages exactly
        self.file.read_dosages_list(variants, dosages)
        np.copyto(dosages, np.nan, where=dosages < 0)
        return dosages
