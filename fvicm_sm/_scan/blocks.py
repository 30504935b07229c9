"""The work on one block of variants: count, screen, and refit those that stand out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._files.genotypes import Block
from fvicm_sm._scan.refits import Refit, stands_out
from fvicm_sm._scan.screen.dosages import Dosages, Limits
from fvicm_sm._scan.screen.passes import Findings, Screen
from fvicm_sm._scan.screen.pvalues import P_COLUMNS
from fvicm_sm._scan.screen.sizes import SizeNames
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats, Ints

# In the place of a screen's number.
MULTIALLELIC = -1
_ROUGH = "The effect sizes are a first approximation: the full fit has no finite estimate."


@dataclass(frozen=True)
class Job:
    """All that a worker needs, apart from genotypes. There is a screen for each kinship.

    With no `refit_below`, the refits' columns are left empty.
    """

    screens: tuple[Screen, ...]
    refit: Refit
    limits: Limits
    refit_below: float | None
    names: SizeNames
    covariances: bool

    @one_blas_thread()
    def __call__(self, block: Block, screen_numbers: Ints) -> pd.DataFrame:
        """Return a row for each variant of a block, (V, N)."""
        dosages = Dosages.of(block, self.limits)
        status = np.where(screen_numbers == MULTIALLELIC, "multiallelic", dosages.status)
        found = self._screen(dosages, np.where(status == "ok", screen_numbers, MULTIALLELIC))
        status[(status == "ok") & np.isnan(found.pvalues[:, 0])] = "collinear"

        pvalues = dict(zip(P_COLUMNS, found.pvalues.T, strict=True))
        sizes = self.names.columns(found.estimates, found.covariance, self.covariances)
        sizes |= {"z_bend": found.bends} if self.covariances else {}
        if self.screens[0].first_pass.precision == np.float32:
            pvalues, sizes = ({k: _six_digits(v) for k, v in d.items()} for d in (pvalues, sizes))

        refits = {name: np.full(len(status), np.nan) for name in self.refit.columns}
        notes: Any = np.where(found.is_rough, _ROUGH, np.array(None))
        table = pd.DataFrame(
            dosages.columns() | pvalues | {"status": status} | refits | {"note": notes} | sizes
        )
        if self.refit_below is None:
            return table
        rows = np.flatnonzero(stands_out(table, self.refit_below))
        return self.refit.fill(table, rows, dosages.values[rows])

    def _screen(self, dosages: Dosages, numbers: Ints) -> Findings:
        """Give each variant to its screen. One that is not tested keeps NaN."""
        count = len(numbers)
        width = len(self.names.terms)
        shapes = (count, len(P_COLUMNS)), (count, width), (count, width, width), (count,)
        pvalues, estimates, covariance, bends = (np.full(shape, np.nan) for shape in shapes)
        is_rough = np.zeros(count, dtype=bool)
        for number in np.unique(numbers[numbers >= 0]):
            found = self.screens[number](dosages, np.flatnonzero(numbers == number))
            rows = found.variants
            pvalues[rows] = found.pvalues
            estimates[rows] = found.estimates
            bends[rows] = found.bends
            covariance[rows] = found.covariance
            is_rough[rows] = found.is_rough
        return Findings(
            variants=np.arange(count),
            pvalues=pvalues,
            estimates=estimates,
            covariance=covariance,
            bends=bends,
            is_rough=is_rough,
        )


def _six_digits(values: Floats) -> Floats:
    """Drop the digits that single precision leaves to chance."""
    scale = 10.0 ** (5 - np.floor(np.log10(np.maximum(np.abs(values), 1e-300))))
    return np.round(values * scale) / scale
