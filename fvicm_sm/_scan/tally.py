"""What is said of a scan as a whole, gathered block by block."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fvicm_sm._inference.scan_table import inflation_factor
from fvicm_sm._scan.screen.pvalues import P_COLUMNS
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# Under this, real small effects could be the cause, so there is no warning.
_INFLATED = 1.2
_FEWEST_VARIANTS = 100
# Under the null, an inflation factor has this standard error over the root of the variants.
_CHANCE = 2.33
_N_BEST = 5


@dataclass
class Tally:
    """`best` holds rows of the variants with the smallest `p_interaction`."""

    statuses: Counter[str] = field(default_factory=Counter)
    n_refitted: int = 0
    n_missing: int = 0
    best: pd.DataFrame | None = None
    pvalues: list[Floats] = field(default_factory=list)

    def add(self, table: pd.DataFrame) -> None:
        self.statuses.update(table["status"].tolist())
        self.n_refitted += int(table["mse"].count()) if "mse" in table else 0
        self.n_missing += int(table["n_missing"].sum())
        pvalues = table[P_COLUMNS].to_numpy()
        tested = np.flatnonzero(~np.isnan(pvalues[:, 0]))
        self.pvalues.append(pvalues[tested].astype(np.float32))
        best = table.iloc[tested[np.argsort(pvalues[tested, 2], kind="stable")[:_N_BEST]]]
        best = best[["variant", "maf", "p_effect", "p_interaction"]]
        if len(best):
            self.best = pd.concat([self.best, best]).nsmallest(_N_BEST, "p_interaction")

    def inflation(self) -> dict[str, float]:
        """Return the factor of each p-value, if any variant was tested."""
        columns = zip(P_COLUMNS, np.concatenate(self.pvalues).T, strict=True)
        return {name: inflation_factor(values) for name, values in columns if len(values)}

    def warn_of_inflation(self, has_kinship: bool) -> None:
        """Stay quiet where so few variants were tested that chance could explain it."""
        if (count := sum(map(len, self.pvalues))) < _FEWEST_VARIANTS:
            return
        limit = max(_INFLATED, 1 + 3 * _CHANCE / np.sqrt(count))
        if high := [f"{v:.2f} for {name}" for name, v in self.inflation().items() if v > limit]:
            relatives = (
                "check that the kinship has all relatives" if has_kinship else "give a kinship"
            )
            message = (
                f"The p-values are inflated: the factor is {', '.join(high)}, and should be near "
                f"1. For related subjects, {relatives}. For ancestry or batches, add principal "
                "components or the batch to the formula. Many true effects also raise it."
            )
            warn(message, DataWarning)
