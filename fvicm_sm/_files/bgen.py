"""BGEN 1.1 to 1.3. The effect allele is a variant's second."""

from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fvicm_sm._files.genotypes import Genotypes, RecordReader, list_variants
from fvicm_sm._files.ids import IdColumn, sample_ids
from fvicm_sm._files.kinds import cut_short, unreadable
from fvicm_sm._files.libraries import library
from fvicm_sm._files.subject_lists import read_sample_file
from fvicm_sm._typing import Floats

_FAULTS = (ValueError, RuntimeError, IndexError, MemoryError)


def from_bgen(path: Path, key: str | None) -> Genotypes:
    _check_version(path)
    described = (
        (each.rsid or each.varid, each.chrom, each.pos, ",".join(each.alleles[1:]), each.alleles[0])
        for each in _records(path)
    )
    variants = list_variants(described)
    reader = RecordReader(path, _records, _dosages)
    return Genotypes(_ids(path, key), variants, reader, path, is_shared=True, itemsize=4)


def _check_version(path: Path) -> None:
    library("bgen", path)
    if [int(part) for part in version("bgen").split(".")[:2]] < [1, 10]:
        raise ImportError(
            f"Reading '{path}' needs bgen 1.10 or later, since earlier ones misread 32-bit "
            "probabilities. Run: pip install --upgrade bgen"
        )


def _open(path: Path) -> Any:
    try:
        return library("bgen", path).BgenReader(str(path), delay_parsing=True)
    except _FAULTS as error:
        raise unreadable(path, "BGEN", error) from None


def _records(path: Path) -> Iterator[Any]:
    size = path.stat().st_size
    file = _open(path)
    try:
        for _ in range(file.header.nvariants):
            if (record := next(file, None)) is None or record.next_variant_offset > size:
                break
            yield record
        else:
            return
    except _FAULTS as error:
        raise unreadable(path, "BGEN", error) from None
    raise cut_short(path, "it ends before its last variant")


def _dosages(record: Any) -> Floats | None:
    """A haploid call counts twice, as in PLINK."""
    if len(record.alleles) != 2:
        return np.full(len(record.ploidy), np.nan)
    ploidy = np.asarray(record.ploidy)
    if ploidy.max() > 2:
        return None
    if ploidy.min() == 2:
        return record.alt_dosage
    chances = np.nan_to_num(record.probabilities[:, 1:])
    copies = (
        chances[:, ::2].sum(axis=1)
        if record.is_phased
        else chances @ (1 + np.arange(chances.shape[1]))
    )
    is_missing = np.isnan(record.probabilities[:, 0]) | (ploidy == 0)
    return np.where(is_missing, np.nan, 2 * copies / np.maximum(ploidy, 1))


def _ids(path: Path, key: str | None) -> list[IdColumn]:
    """Offer those inside, and those of x.sample for x.bgen or x.chr1.bgen."""
    file = _open(path)
    columns = sample_ids("the BGEN's own ids", file.samples) if file.header.has_sample_ids else []
    stems = [path.name.rsplit(".", cut)[0] for cut in range(1, path.name.count(".") + 1)]
    lists = (path.with_name(f"{stem}.sample") for stem in stems)
    if (found := next(filter(Path.exists, lists), None)) is not None:
        listed = read_sample_file(found, key)
        if (count := len(listed[0].values)) != file.header.nsamples:
            raise ValueError(
                f"'{found}' lists {count:,} subjects, but '{path}' holds {file.header.nsamples:,}. "
                "Use the .sample file that was written with it."
            )
        return [*listed, *columns]
    if not columns:
        raise ValueError(f"'{path}' holds no ids. Put its '{path.stem}.sample' beside it.")
    return columns
