"""What a test of pooled fits returns."""

from dataclasses import dataclass

import numpy as np

from fvicm_sm._inference.result import HypothesisTest

RULE = "the D2 rule of Li, Meng, Raghunathan and Rubin (1991)"


@dataclass(frozen=True, repr=False)
class PooledTest(HypothesisTest):
    """A test whose `statistic` is referred to F on `df` and `df_denom` degrees of freedom.

    Attributes
    ----------
    df_denom : float
        Falls as the imputations disagree more. The other attributes are a `HypothesisTest`'s.
    """

    df_denom: float = np.inf

    @property
    def _reference(self) -> str:
        return f"F, {self.df} and {self.df_denom:.1f} df"
