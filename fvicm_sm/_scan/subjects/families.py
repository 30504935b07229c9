"""Group related subjects into families, for a refit's clusters and to check a sparse kinship."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Counts, Design
from fvicm_sm._design.model_checks import FEW_SUBJECTS
from fvicm_sm._design.rows import arrange
from fvicm_sm._typing import Bools, Ints

# Between third-degree relatives, who share 1/8, and fourth-degree ones.
_CLOSE = 2**-3.5
# A sandwich needs clusters that each hold a small share of the subjects.
_LARGEST_SHARE = 0.05
# An eigenvalue that is this far below zero is more than rounding.
_INDEFINITE = 0.02
_LARGEST_DECOMPOSED = 100
_IGNORED = (
    "The subjects do not fall into small families, so the refit takes them for unrelated, and "
    "its p-values may be too small."
)
_DISTANT = "The refit allows for close relatives only, and not for the rest of the kinship."


@dataclass(frozen=True)
class Families:
    """Each subject's family, (N,), if there are any to use, and what a refit must then say."""

    labels: Ints | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, kinship: Any) -> "Families":
        """Join close relatives, and theirs. Any link counts in a sparse kinship, if it can."""
        from scipy.sparse import csgraph, csr_matrix

        close = kinship > _CLOSE * kinship.diagonal().mean()
        for links, notes in ((kinship != 0, ()), (close, (_DISTANT,))):
            if links.sum() > _LARGEST_SHARE * kinship.shape[0] ** 2:
                continue
            count, labels = csgraph.connected_components(csr_matrix(links), directed=False)
            if count >= FEW_SUBJECTS and np.bincount(labels).max() <= _LARGEST_SHARE * len(labels):
                return cls(labels if count < len(labels) else None, notes)
        return cls(notes=(_IGNORED,))

    def regroup(self, design: Design) -> Design:
        """Make each family one cluster. A subject's rows stay together and in order."""
        if self.labels is None:
            return design
        data = design.observations
        families = pd.Series(np.repeat(self.labels, data.rows.sizes))
        rows = arrange(families.index, families, None, is_serial=False)
        stored = data.take(rows.order, rows)
        return replace(design, counts=Counts.of(stored, design.counts.dropped), stored=stored)


def in_indefinite_family(kinship: Any) -> Bools:
    """Mark the subjects of each linked group whose sparse kinship has a negative eigenvalue."""
    from scipy.sparse import csgraph, identity, linalg

    labels = csgraph.connected_components(kinship, directed=False)[1]
    sizes = np.bincount(labels)
    order = np.argsort(labels, kind="stable")
    lowest = np.ones(len(sizes))
    for size in np.unique(sizes[sizes > 1]):
        members = order[sizes[labels[order]] == size].reshape(-1, size)
        if size <= _LARGEST_DECOMPOSED:
            entries = kinship[members.ravel()][:, members.ravel()].tocoo()
            blocks = np.zeros((len(members), size, size))
            blocks[entries.row // size, entries.row % size, entries.col % size] = entries.data
            lowest[labels[members[:, 0]]] = np.linalg.eigvalsh(blocks)[:, 0]
            continue
        for own in members:
            flipped = 2 * identity(size) - kinship[own][:, own]
            start = np.cos(np.arange(size))
            highest = linalg.eigsh(flipped, 1, which="LA", v0=start, tol=0.001)[0][0]
            lowest[labels[own[0]]] = 2 - highest
    return lowest[labels] < -_INDEFINITE
