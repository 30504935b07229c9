"""What a formula yields: numeric columns, and their names."""

import re
from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.algebra.linalg import take_rows
from fvicm_sm._formula import frames
from fvicm_sm._typing import Floats, Ints


@dataclass(frozen=True)
class Names:
    """What the columns are called. m0's modifier is the empty string."""

    outcome: str
    exposures: tuple[tuple[str, ...], ...]
    modifiers: tuple[str, ...]
    covariates: tuple[str, ...]

    @property
    def curves(self) -> list[str]:
        return [f"m{curve_number}" for curve_number in range(len(self.modifiers))]

    def describe(self, curve_number: int) -> str:
        return (
            f"m{curve_number} (the effect of {self.modifiers[curve_number]})"
            if curve_number
            else "m0 (the main effect)"
        )

    def position(self, curve: str) -> int:
        """Find a curve by its own name, or by its modifier's."""
        for names in (self.curves, self.modifiers):
            if curve and curve in names:
                return names.index(curve)
        raise ValueError(
            f"The model has no curve {curve!r}. Choose {frames.examples(self.curves, 10)}."
        )


@dataclass(frozen=True)
class Matrices:
    """A model's right-hand side, in the user's units.

    Each of L curves has its `exposures`, (n, p). `multipliers` is (n, L), with ones
    for m0; `covariates` is (n, c) and `offset` is (n,).
    """

    exposures: tuple[Floats, ...]
    multipliers: Floats
    covariates: Floats
    offset: Floats

    def stacked(self, *others: "Matrices") -> "Matrices":
        parts = (self, *others)
        return Matrices(
            tuple(map(np.vstack, zip(*(each.exposures for each in parts), strict=True))),
            np.vstack([each.multipliers for each in parts]),
            np.vstack([each.covariates for each in parts]),
            np.concatenate([each.offset for each in parts]),
        )

    def take(self, rows: Ints) -> "Matrices":
        return Matrices(
            tuple(take_rows(block, rows) for block in self.exposures),
            take_rows(self.multipliers, rows),
            take_rows(self.covariates, rows),
            self.offset[rows],
        )


def whole_term(term: str) -> str:
    """R makes each column of a spline a term, as in "ns(age, 4)1". Return that of them all."""
    return re.sub(r"(?<=\))\d+(?=:|$)", "", term)
