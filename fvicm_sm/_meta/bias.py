"""Watch for the bias that pooling many small cohorts gives to rare variants' main effects.

With few events among carriers, a cohort's standard error grows with its estimate. Weighing by it
then shifts the pooled z-score, by an amount that grows as the root of the number of cohorts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# The usual line between common and low-frequency alleles.
_RARE = 0.05
# The cohorts' cautious standard errors make up for a shift of about this much.
_TOLERATED = 0.4


@dataclass
class Shift:
    """The `count` of rare variants that were pooled, and the `total` of their minor alleles' z."""

    count: int = 0
    total: float = 0.0

    def add(self, table: pd.DataFrame) -> None:
        rare = table[(table["maf"] < _RARE) & (table["n_cohorts"] > 1)]
        z = rare["beta_main"] / rare["se_main"] * np.sign(0.5 - rare["effect_allele_freq"])
        # A few true effects must not move the mean.
        self.count = self.count + len(z)
        self.total = self.total + float(z.clip(-3, 3).sum())

    def warn(self) -> None:
        if abs(self.total) > _TOLERATED * self.count + 3 * np.sqrt(self.count):
            warn(
                f"The main effects of rare alleles have a mean z-score of "
                f"{self.total / self.count:.2f}, where 0 is expected, so their p_main and p_effect "
                "may be too small. Pooling many cohorts with few events can do that: scan with a "
                "higher min_maf.",
                DataWarning,
            )
