"""The shapes of an interaction that a scan looks for, as contrasts of the tested columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT
from fvicm_sm._engine.score.alternatives import TOGETHER
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Groups:
    """The places of G alone, and of G times covariates, straight lines and curves, in order."""

    constant: slice
    covariates: slice
    lines: slice
    curves: slice


@dataclass(frozen=True)
class Shares:
    """The weights of an interaction's forms in the Cauchy combination. Each power halves one.

    The `line` and the `parabola` are along the exposures' first principal component.
    """

    lines: float
    curves: float
    line: float
    parabola: float

    @classmethod
    def of(cls, correlation: Any) -> "Shares":
        """Give the principal component more weight, the higher the exposures' `correlation`."""
        return cls(1, 1 / 2, TOGETHER * correlation, TOGETHER * correlation / 2)

    @property
    def main(self) -> float:
        """In a test of any effect, a constant one gets as much as the straight lines."""
        return self.lines


@dataclass(frozen=True)
class TestedContrasts:
    """Contrasts, (c, df): of the `main` effect, of all that an interaction is `adjusted` for, and
    of each form of `interaction`, with its share. `bend` is the principal component's square.
    """

    main: Floats
    adjusted: Floats
    interaction: tuple[tuple[float, Floats], ...]
    bend: Floats
    shares: Shares

    @classmethod
    def of(cls, groups: Groups, component: Floats, correlation: float) -> "TestedContrasts":
        """`component`, (c, 2), has the coordinates of the principal component and its square."""
        axes = np.eye(len(component))
        shares = Shares.of(correlation)
        lines = axes[:, groups.lines]
        curves = axes[:, groups.curves]
        line = lines @ component[groups.lines, :1]
        bend = curves @ component[groups.curves, 1:]
        if np.vdot(bend, bend) <= NOTHING_LEFT * np.vdot(line, line):  # it takes two values
            bend = bend[:, :0]
        forms = [(shares.lines, lines)]
        if curves.size:
            forms.append((shares.curves, np.hstack([lines, curves])))
        forms.append((shares.line, line))
        if bend.size:
            forms.append((shares.parabola, np.hstack([line, bend])))
        interaction = tuple((share, each) for share, each in forms if share and each.size)
        return cls(axes[:, :1], axes[:, : groups.covariates.stop], interaction, bend, shares)

    @property
    def effect(self) -> tuple[tuple[float, Floats], ...]:
        """The main effect alone, and beside each form of interaction."""
        beside = ((share, np.hstack([self.main, each])) for share, each in self.interaction)
        return ((self.shares.main, self.main), *beside)
