"""The published rules for M imputations: Rubin's for estimates, and D2 for tests."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import TINY
from fvicm_sm._limits import normal_quantile
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Rubin:
    """k pooled `estimates`, with their `se`, `df` and fraction of missing information, `fmi`."""

    estimates: Floats
    se: Floats
    df: Floats
    fmi: Floats

    @classmethod
    def of(cls, estimates: Floats, se: Floats, df_complete: float) -> "Rubin":
        """Pool estimates and standard errors, each (M, k).

        With W the mean variance and B that between the estimates, the total is T = W + (1 + 1/M) B.
        For the share s = 1 - W / T and v = `df_complete`, Barnard and Rubin (1999) have

            1 / df = s^2 / (M - 1) + (v + 3) / ((v + 1) v (1 - s)).
        """
        count = len(estimates)
        v = df_complete
        within = np.mean(se**2, axis=0)
        total = within + (1 + 1 / count) * np.var(estimates, axis=0, ddof=1)
        share = 1 - within / np.where(total > 0, total, np.nan)
        df = 1 / (share**2 / (count - 1) + (v + 3) / ((v + 1) * v * (1 - share) + TINY))
        return cls(estimates.mean(axis=0), np.sqrt(total), df, share + (1 - share) * 2 / (df + 3))

    @classmethod
    def of_intervals(cls, lower: Floats, upper: Floats, df_complete: float) -> "Rubin":
        """Pool 95% intervals by their midpoints and widths, which keeps what each allows for."""
        return cls.of((lower + upper) / 2, (upper - lower) / 2 / normal_quantile(0.05), df_complete)

    @property
    def pvalues(self) -> Floats:
        return 2 * special.stdtr(self.df, -np.abs(self.estimates) / (self.se + TINY))

    def critical(self, alpha: float) -> Floats:
        normal_quantile(alpha)  # which checks it
        return -special.stdtrit(self.df, alpha / 2)

    def limits(self, alpha: float) -> Floats:
        """Return the lower and the upper limits: (2, k)."""
        margins = np.where(self.se == 0, 0, self.critical(alpha) * self.se)
        return self.estimates + np.outer([-1, 1], margins)


def d2(pvalues: Floats, df: int) -> tuple[float, float, float]:
    """Pool p-values, (M,), as chi-squared statistics d on `df` (Li et al. 1991).

    With r = (1 + 1/M) var(sqrt d), return F = (mean d / df - r (M + 1) / (M - 1)) / (1 + r), its
    denominator's degrees of freedom, df^(-3/M) (M - 1) (1 + 1/r)^2, and its p-value.
    """
    count = len(pvalues)
    statistics = special.chdtri(df, pvalues)
    if np.isnan(statistics).any():
        return np.nan, np.nan, np.nan
    increase = (1 + 1 / count) * np.var(np.sqrt(statistics), ddof=1)
    statistic = statistics.mean() / df - increase * (count + 1) / (count - 1)
    statistic = float(max(statistic, 0) / (1 + increase))
    if increase < np.sqrt(np.finfo(float).eps):  # SciPy's F needs finite degrees of freedom
        return statistic, np.inf, float(special.chdtrc(df, df * statistic))
    denominator = float(df ** (-3 / count) * (count - 1) * (1 + 1 / increase) ** 2)
    return statistic, denominator, float(special.fdtrc(df, denominator, statistic))
