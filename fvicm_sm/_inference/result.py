"""What every test returns."""

from dataclasses import dataclass
from math import isnan

from fvicm_sm._limits import MAX_DRAWS, whole_number


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of a test.

    Attributes
    ----------
    statistic : float
    pvalue : float
        NaN, with the reason first in `notes`, where the data cannot support the test.
    null : str
        The null hypothesis, in words.
    method : str
    df : int or None
        The degrees of freedom of a chi-squared test.
    n_draws : int or None
        The draws behind a simulated p-value, which is at least 1 / (n_draws + 1).
    notes : tuple of str
        Reasons for caution.
    """

    statistic: float
    pvalue: float
    null: str
    method: str
    df: int | None = None
    n_draws: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def _reference(self) -> str:
        if self.n_draws is None:
            return f"chi-squared, {self.df} df"
        is_floor = self.pvalue * (self.n_draws + 1) < 1.5
        draws = f"{self.n_draws:,} draws"
        return f"the smallest possible with {draws}" if is_floor else draws

    def __repr__(self) -> str:
        if isnan(self.pvalue):
            return "\n".join([self.method, f"H0:        {self.null}", *self.notes])
        return "\n".join(
            [
                self.method,
                f"H0:        {self.null}",
                f"Statistic: {self.statistic:.4f}",
                f"P-value:   {self.pvalue:.4g} ({self._reference})",
                *(f"Note: {note}" for note in self.notes),
            ]
        )


def read_draws(n_draws: int, seed: int) -> tuple[int, int]:
    """Check the arguments of a simulated test."""
    return whole_number("n_draws", n_draws, 1, MAX_DRAWS), whole_number("seed", seed, 0, 2**64 - 1)
