"""The difference between two models' losses, and whether one subject decides it."""

from dataclasses import dataclass

import numpy as np

from fvicm_sm._typing import Floats

# The usual reading: a difference of under two standard errors is no evidence.
_CLEAR = 2


@dataclass(frozen=True)
class Difference:
    """Each subject's `excess` of total loss, (N,), and the total `weights` of its rows, (N,)."""

    excess: Floats
    weights: Floats

    @property
    def mean(self) -> float:
        """The excess for each row."""
        return float(self.excess.sum() / self.weights.sum())

    @property
    def se(self) -> float:
        """The standard error of that ratio, with subjects for the independent units."""
        count = len(self.excess)
        return float(np.sqrt(self._squares.sum() * count / (count - 1)) / self.weights.sum())

    def without(self, subject: int) -> "Difference":
        return Difference(np.delete(self.excess, subject), np.delete(self.weights, subject))

    def deciding_subject(self) -> int | None:
        """Return the subject who holds most of the variance, if the verdict turns on it."""
        subject = int(self._squares.argmax())
        if self._squares[subject] <= self._squares.sum() / 2:
            return None
        return subject if self.without(subject)._verdict != self._verdict else None

    @property
    def _squares(self) -> Floats:
        return (self.excess - self.mean * self.weights) ** 2

    @property
    def _verdict(self) -> tuple[bool, bool]:
        """Whether the model is the worse of the two, and whether the difference is clear."""
        return self.mean > 0, abs(self.mean) > _CLEAR * self.se
