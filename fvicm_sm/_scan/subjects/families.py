"""Group related subjects into families, which a refit then treats as its clusters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Counts, Design
from fvicm_sm._design.model_checks import FEW_SUBJECTS
from fvicm_sm._design.rows import arrange
from fvicm_sm._typing import Ints

# Between third-degree relatives, who share 1/8, and fourth-degree ones.
_CLOSE = 2**-3.5
_LARGEST_SHARE = 0.05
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
        stored = data.sorted_as(rows)
        return replace(design, counts=Counts.of(stored, design.counts.dropped), stored=stored)
