"""The rows' times at risk, for an outcome that is the time to an event."""

from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.survival.risk_sets import Hazard, RiskSets
from fvicm_sm._engine.survival.time_scale import Pieces
from fvicm_sm._formula.expressions import Expression
from fvicm_sm._typing import Floats, Ints


@dataclass(frozen=True)
class Survival:
    """What the formula says of such an outcome: its `times`, and the expressions of any `strata`.

    `levels` names each stratum by its values of those. `n_subjects` may exceed the groups, which
    are then clusters.
    """

    times: tuple[str, ...]
    strata: tuple[Expression, ...]
    levels: tuple[tuple[str, ...], ...]
    n_subjects: int
    n_events: int
    time_at_risk: float


@dataclass(frozen=True)
class FollowUp:
    """Each row's `entry`, which is minus infinity if there is none, its `exit` and its stratum.

    `weights` are the user's. The log hazard ratios of the `pilot` set the time scale, and
    `baseline_levels` has the level of the piece in which each event falls.
    """

    entry: Floats
    exit: Floats
    strata: Ints
    weights: Floats | None
    pilot: Floats
    baseline_levels: Ints

    def take(self, rows: Ints) -> "FollowUp":
        arrays = {name: each[rows] for name, each in vars(self).items() if each is not None}
        return replace(self, **arrays)

    def risk_sets(self, outcome: Floats) -> RiskSets:
        weights = np.ones(len(outcome)) if self.weights is None else self.weights
        return RiskSets.of(self.entry, self.exit, outcome > 0, self.strata, weights)

    def pieces(self, sets: RiskSets) -> Pieces:
        levels = np.empty(len(sets.times), dtype=int)
        levels[sets.event_steps] = self.baseline_levels[sets.is_event]
        return Pieces.of(Hazard(sets, self.pilot), levels)
