"""Count a block's genotypes, say which variants can be tested, and centre them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvicm_sm._files.genotypes import Block, Values
from fvicm_sm._typing import Bools, Floats, Ints

# Fewer cannot show how an effect changes with the exposures.
MIN_CARRIERS = 10
# Work on this many genotypes at a time stays in the processor's cache.
_CHUNK_ELEMENTS = 2**19


def chunks(variants: Ints, n_subjects: int, times: int = 1) -> Iterator[Ints]:
    size = max(times * _CHUNK_ELEMENTS // n_subjects, 16)
    return (variants[first : first + size] for first in range(0, len(variants), size))


@dataclass(frozen=True)
class Limits:
    """What a variant needs to be tested."""

    min_maf: float = 0.01
    max_missing: float = 1.0
    min_info: float = 0.0


@dataclass(frozen=True)
class Dosages:
    """A block's `values`, (V, N), and each variant's `mean`, `n_missing` and `status`."""

    values: Values
    mean: Floats
    n_missing: Ints
    status: Any

    @classmethod
    def of(cls, block: Block, limits: Limits) -> "Dosages":
        values = np.ascontiguousarray(block.values)
        count = _count_calls if values.dtype.kind == "i" else _count_dosages
        parts = chunks(np.arange(len(values)), values.shape[1])
        n_missing, none, both, total, low, high = np.hstack(
            [count(values[rows[0] : rows[-1] + 1]) for rows in parts]
        )
        called = values.shape[1] - n_missing
        is_invalid = (low < 0) | (high > 2 + 1e-6)
        mean = total / np.where((called > 0) & ~is_invalid, called, np.nan)
        carriers = called - np.max([none, both, called - none - both], axis=0)
        reasons = {
            "polyploid": block.polyploid,
            "all_missing": called == 0,
            "out_of_range": is_invalid,
            "monomorphic": low == high,
            "too_many_missing": n_missing > limits.max_missing * values.shape[1] + 1e-9,
            "too_rare": (np.minimum(mean, 2 - mean) / 2 < limits.min_maf)
            | (carriers < MIN_CARRIERS),
        }
        status = np.select(list(reasons.values()), list(reasons), "ok").astype(object)
        found = cls(values, mean, n_missing.astype(int), status)
        if limits.min_info:
            for some in chunks(np.flatnonzero(status == "ok"), values.shape[1]):
                status[some[found._info(some) < limits.min_info]] = "low_info"
        return found

    def _info(self, variants: Ints) -> Floats:
        """Return the dosages' variance over that of true genotypes in equilibrium: MaCH's R2."""
        centred = self.centred(variants, float)
        mean = self.mean[variants]
        variance = np.einsum("vn,vn->v", centred, centred) / self.columns()["n"][variants]
        return variance / (mean * (1 - mean / 2))

    def columns(self) -> dict[str, Any]:
        return {
            "n": self.values.shape[1] - self.n_missing,
            "n_missing": self.n_missing,
            "effect_allele_freq": self.mean / 2,
            "maf": np.minimum(self.mean, 2 - self.mean) / 2,
        }

    def centred(self, variants: Ints, precision: Any) -> Floats:
        """Return these variants less their means. A missing call takes the mean."""
        values = self.values[variants]
        centred = values.astype(precision)
        centred -= self.mean[variants, None].astype(precision)
        if self.n_missing[variants].any():
            centred.ravel()[np.flatnonzero(is_missing(values))] = 0
        return centred


def is_missing(values: Values) -> Bools:
    return values < 0 if values.dtype.kind == "i" else np.isnan(values)


def imputed(values: Values) -> Floats:
    """Give one variant's missing calls its mean."""
    missing = is_missing(values)
    return np.where(missing, values[~missing].mean(dtype=float), values.astype(float))


def _count(flags: Bools | Values) -> Ints:
    """Count what is not zero in each row."""
    # Several times quicker than with axis=1, unless the rows are short.
    return np.fromiter(map(np.count_nonzero, flags), int, len(flags))


def _count_calls(calls: Values) -> Floats:
    """Return the counts of missing calls, of 0 and of 2, the total, the least and the most."""
    size = calls.shape[1]
    none = size - _count(calls)
    one = _count(calls == 1)
    both = _count(calls == 2)
    low = np.where(none, 0, np.where(one, 1, 2))
    high = np.where(both, 2, np.where(one, 1, 0))
    return np.array([size - none - one - both, none, both, one + 2 * both, low, high])


def _count_dosages(dosages: Values) -> Floats:
    """As for calls, each dosage counting as the call that is nearest."""
    missing = np.isnan(dosages)
    with np.errstate(invalid="ignore"):  # an infinite dosage is out of range
        total = np.where(missing, 0, dosages).sum(axis=1, dtype=float)
    low = np.fmin.reduce(dosages, axis=1)
    high = np.fmax.reduce(dosages, axis=1)
    return np.array([*map(_count, (missing, dosages < 0.5, dosages > 1.5)), total, low, high])
