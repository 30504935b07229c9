"""Each subject's dosage in a VCF record: from DS, or in a record without it from HDS or GP.

GT fills in for a subject who has none. A haploid call or dosage counts twice, as in PLINK.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fvicm_sm._loci import PLINK_NUMBERS, plain_name
from fvicm_sm._typing import Bools, Floats, Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

_NO_MORE_ALLELES = -2
# A probability, or a haploid dosage, that was rounded up.
_ONE = 1.01
# A dosage this far from its call is nearest to the other homozygote.
_OPPOSITE = 1.5
_UNKNOWN_PLOIDY = (
    "GT does not show whose DS is haploid, so all are taken to run from 0 to 2. If males' run from "
    "0 to 1, import the file with plink2 and the subjects' sex, and scan its .pgen."
)
_CONTRADICTED = (
    "GP or HDS is the opposite of GT for some subjects, and is used. plink2 2.00a3 reverses males' "
    "GP on X in a BCF: if it wrote this file, export DS instead."
)


@dataclass(frozen=True)
class _Calls:
    """The `copies` that GT gives, (N,), and whom it writes with a single allele or dot."""

    copies: Floats
    is_single: Bools

    @classmethod
    def of(cls, record: Any, n_subjects: int) -> "_Calls | None":
        """Return None if a call is polyploid."""
        missing = np.full(n_subjects, np.nan, np.float32)
        if "GT" not in record.FORMAT:
            return cls(missing, np.ones(n_subjects, dtype=bool))
        alleles = record.genotype.array().T[:-1]
        if len(alleles) > 2 and (alleles[2] != _NO_MORE_ALLELES).any():
            return None
        first = alleles[0]
        second = alleles[min(len(alleles) - 1, 1)]
        is_single = (second == _NO_MORE_ALLELES) | (len(alleles) == 1)
        second = np.where(is_single, first, second)
        return cls(np.where(np.minimum(first, second) < 0, missing, first + second), is_single)


class DosageReader:
    """Gives a record's dosages, or None if it is polyploid. It gives each warning once."""

    def __init__(self, n_subjects: int) -> None:
        self.n_subjects = n_subjects
        self.warned = set[str]()

    def __call__(self, record: Any) -> Floats | None:
        if len(record.ALT) > 1:
            return np.full(self.n_subjects, np.nan, np.float32)
        if (calls := _Calls.of(record, self.n_subjects)) is None:
            return None
        if (dosages := self._field(record, "DS")) is not None:
            dosages = dosages[:, 0]
            if calls.is_single.any():
                dosages = dosages * (1 + self._are_haploid(record, calls, dosages))
            return np.where(np.isnan(dosages), calls.copies, dosages).astype(np.float32)
        own, ploidy = self._without_ds(record)
        if (np.abs(own - calls.copies) > _OPPOSITE).any():
            self._warn(record, _CONTRADICTED)
        return None if ploidy.max() > 2 else np.where(ploidy > 0, own, calls.copies)

    def _without_ds(self, record: Any) -> tuple[Floats, Ints]:
        """Return the dosages of HDS or GP, and the ploidy that they show: 0 if there are none."""
        for name, read in (("HDS", _from_haplotypes), ("GP", _from_probabilities)):
            if (values := self._field(record, name)) is not None:
                return read(values)
        return np.full(self.n_subjects, np.nan), np.zeros(self.n_subjects, dtype=int)

    def _field(self, record: Any, name: str) -> Floats | None:
        """Return (N, values), with NaN where a subject has fewer."""
        if name not in record.FORMAT:
            return None
        values = record.format(name)
        if values.dtype.kind in "SU":  # the header does not declare it
            cells = [each.split(",") for each in values.astype(str).ravel()]
            width = max(map(len, cells))
            text = np.array([each + ["."] * (width - len(each)) for each in cells])
            values = np.where(np.isin(text, (".", "")), "nan", text)
        elif values.dtype.kind == "i":
            values = np.where(values < 0, np.nan, values)
        values = values.reshape(self.n_subjects, -1).astype(np.float32)
        # htslib's marks are signalling NaNs, of which arithmetic would warn.
        return np.where(np.isnan(values), np.float32("nan"), values)

    def _are_haploid(self, record: Any, calls: _Calls, dosages: Floats) -> Bools:
        """Tell whose DS runs from 0 to 1.

        A lone dot in GT is a missing haploid call to plink2, and any missing call to some programs.
        """
        is_called = ~np.isnan(calls.copies)
        chromosome = plain_name(record.CHROM)
        ploidy = np.zeros(len(dosages)) if "GT" in record.FORMAT else self._without_ds(record)[1]
        is_haploid = calls.is_single & (is_called | (ploidy == 1))
        is_open = calls.is_single & ~is_haploid & (ploidy == 0) & ~np.isnan(dosages)
        may_be_haploid = chromosome in ("X", "Z", "W", *PLINK_NUMBERS.values())
        writes_two_dots = (~calls.is_single & ~is_called).any()
        fits = not (dosages[is_open] > _ONE).any()
        if is_haploid.any() or chromosome in ("Y", "MT") or (may_be_haploid and writes_two_dots):
            is_haploid |= is_open & fits
        elif chromosome == "X" and is_open.any() and (fits or is_open.all()):
            self._warn(record, _UNKNOWN_PLOIDY)
        # Some programs have doubled them already.
        return is_haploid & ~(dosages[is_haploid] > _ONE).any()

    def _warn(self, record: Any, message: str) -> None:
        if message not in self.warned:
            self.warned.add(message)
            warn(f"On chromosome {record.CHROM}, as at {record.POS}, {message}", DataWarning)


def _from_haplotypes(values: Floats) -> tuple[Floats, Ints]:
    """Return the dosages, and the number of haplotypes that each subject has."""
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    return 2 * np.nansum(values, axis=1) / np.where(counts, counts, np.nan), counts


def _from_probabilities(values: Floats) -> tuple[Floats, Ints]:
    """Do the same for GP, which before VCF 4.3 may be on the Phred scale. All zeros is missing."""
    is_given = ~np.isnan(values) & (values > 0).any(axis=1, keepdims=True)
    chances = np.where(is_given, 10 ** (-values / 10) if (values > _ONE).any() else values, 0)
    counts = np.maximum(is_given.sum(axis=1) - 1, 0)
    total = np.where(counts > 0, counts * chances.sum(axis=1), np.nan)
    return 2 * chances @ np.arange(values.shape[1]) / total, counts
