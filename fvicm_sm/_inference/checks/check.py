"""What all checks share. A fault is flagged if there is evidence of it, and its size matters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from fvicm_sm._fitted.findings import Finding
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._typing import Floats

# The usual model has up to five of these tests, so at most 5% of sound fits fail one.
LEVEL = 0.01
# In a large sample any misfit is worth many standard errors. One that moves a number by less than
# this share of its curve's largest changes no conclusion.
_NEGLIGIBLE_SHARE = 0.02


@dataclass(frozen=True)
class Check(ABC):
    """One check of one `curve`. Each part is found when needed, since a size may take a refit."""

    fitted: Fitted
    curve: int

    name: ClassVar[str]
    least_size: ClassVar[float] = 1.0

    @property
    @abstractmethod
    def why_not(self) -> str | None:
        """The reason that the check does not apply to this curve, if there is one."""

    @property
    @abstractmethod
    def pvalue(self) -> float:
        """The evidence against the assumption."""

    @property
    @abstractmethod
    def size(self) -> float:
        """How far the fault moves a headline number."""

    @abstractmethod
    def warning(self) -> str:
        """Name the culprit, the results that it spoils and those that stand, and what to try."""

    @property
    def has_evidence(self) -> bool:
        return self.pvalue <= LEVEL

    @property
    def may_matter(self) -> bool:
        """False if the size is known to be small, without the refit that would give it."""
        return True

    @cached_property
    def is_flagged(self) -> bool:
        if not self.fitted.fit.converged or self.why_not:
            return False
        return self.has_evidence and self.may_matter and self.size >= self.least_size

    def finding(self) -> Finding:
        why_not = self.why_not if self.fitted.fit.converged else "the fit did not converge"
        if why_not:
            return Finding(self.name, self.curve, np.nan, np.nan, False, f"Not checked: {why_not}.")
        if self.is_flagged:
            note = self.warning()
        elif self.has_evidence:
            note = "What was found is too small to matter."
        else:
            note = "No fault was found."
        return Finding(self.name, self.curve, self.pvalue, self.size, self.is_flagged, note)


def sizes_of_moves(before: Floats, after: Floats, se: Floats) -> Floats:
    """Measure moves in standard errors, or in fiftieths of the largest number if that is more."""
    unit = np.maximum(se, _NEGLIGIBLE_SHARE * np.abs(before).max())
    return np.abs(after - before) / np.where(unit > 0, unit, np.inf)
