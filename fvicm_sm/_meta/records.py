"""Read the cohorts in parts, and bring each variant's records together."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from fvicm_sm._files.genotypes import VARIANT_COLUMNS
from fvicm_sm._loci import variant_keys
from fvicm_sm._meta.cohorts import CohortScan
from fvicm_sm._scan.screen.sizes import SizeNames
from fvicm_sm._typing import Floats, Ints

# About this many numbers are in memory at once.
_NUMBERS = 2**22
_KEPT = [*VARIANT_COLUMNS, "n", "n_missing", "effect_allele_freq", "status"]
_KEPT += ["p_effect", "p_interaction", "z_bend"]


def gathered(
    scans: Sequence[CohortScan], centre: Mapping[str, float], scratch: Path
) -> Iterator[pd.DataFrame]:
    """Yield all the records of some variants at a time, in the order that they first appear.

    A record has its `scan`'s number, and its effect sizes at the `centre`. The files may differ in
    their order, so the records wait in `scratch`. Only a hash of each name stays in memory.
    """
    size = max(_NUMBERS // (len(_KEPT) + (1 + len(centre)) ** 2), 1)
    known = pd.Index([], dtype=np.uint64)
    for scan in scans:
        hashes = map(_hashes, scan.parts(size, ["variant", "chrom", "pos"]))
        known = pd.Index(pd.unique(np.concatenate([known.to_numpy(), *hashes])))
    if known.empty:
        raise ValueError("The scans hold no variants.")
    width = max(size // len(scans), 1)
    for number, scan in enumerate(scans):
        for part in scan.parts(size):
            places = known.get_indexer(_hashes(part))
            records = _at_centre(part, scan, centre).assign(scan=number, place=places)
            for heap, some in records.groupby(places // width):
                with (scratch / str(heap)).open("ab") as file:
                    pickle.dump(some, file)
    for heap in range(1 + (len(known) - 1) // width):
        records = pd.concat(_load(scratch / str(heap)))
        yield records.sort_values("place", kind="stable", ignore_index=True)


def _hashes(part: pd.DataFrame) -> Ints:
    return pd.util.hash_array(variant_keys(part).to_numpy(object), categorize=False)


def _load(path: Path) -> Iterator[pd.DataFrame]:
    with path.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)
    path.unlink()


def _at_centre(part: pd.DataFrame, scan: CohortScan, centre: Mapping[str, float]) -> pd.DataFrame:
    """Put the exposures in the centre's order, and move the main effect there."""
    own = list(scan.names.exposures)
    exposures = list(centre)
    move = np.eye(1 + len(own))[[0, *(1 + own.index(name) for name in exposures)]]
    move[0, 1:] = [centre[name] - scan.attrs["centre"][name] for name in own]
    estimates, covariance = read_sizes(part, scan.names)
    sizes = SizeNames(exposures).columns(estimates @ move.T, move @ covariance @ move.T, True)
    kept = part.reindex(columns=_KEPT).reset_index(drop=True)
    kept.attrs = {}
    return pd.concat([kept, pd.DataFrame(sizes)], axis=1)


def read_sizes(table: pd.DataFrame, names: SizeNames) -> tuple[Floats, Floats]:
    """Undo `SizeNames.columns`."""
    estimates, errors = (
        table[[f"{kind}_{term}" for term in names.terms]].to_numpy(float) for kind in ("beta", "se")
    )
    covariance = errors[:, :, None] ** 2 * np.eye(len(names.terms))
    for a, b in combinations(range(len(names.terms)), 2):
        covariance[:, a, b] = covariance[:, b, a] = table[names.covariance(a, b)].to_numpy(float)
    return estimates, covariance
