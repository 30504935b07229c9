"""Sums over the rows at risk, and Breslow's baseline hazard, with Efron's rule for ties."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.linalg import join, products, scale_rows
from fvicm_sm._typing import Bools, Floats, Ints

# Times that agree to so many digits are tied, as when one is a sum that the other was given as.
_DIGITS = 11
# A row that outweighed the others by more than e to twice this would drown them in rounding error.
_LARGEST_ETA = 15.0


def sum_by(groups: Ints, values: Floats | Ints, n_groups: int = 0) -> Floats:
    return np.bincount(groups, values, n_groups).astype(float, copy=False)


def merged_ties(times: Floats, unit: float) -> Floats:
    return np.round(times / unit, _DIGITS)


@dataclass(frozen=True)
class RiskSets:
    """n rows, and the T steps at which events happen, by stratum and then by time.

    A row is at risk from its `first` step to just before its `last`. An event falls in the row's
    final step. `times` and `strata` are the steps', and `weights`, (n,), the rows'.
    """

    first: Ints
    last: Ints
    is_event: Bools
    weights: Floats
    times: Floats
    strata: Ints

    @classmethod
    def of(
        cls, entry: Floats, exit: Floats, is_event: Bools, strata: Ints, weights: Floats
    ) -> "RiskSets":
        """A row is at risk after its `entry`, which may be minus infinity, and up to its `exit`."""
        unit = exit.max() or 1.0
        # Each stratum's times lie within an interval of their own.
        starts = 4.0 * strata + np.maximum(merged_ties(entry, unit), -1)
        ends = 4.0 * strata + merged_ties(exit, unit)
        steps, places = np.unique(ends[is_event], return_index=True)
        return cls(
            first=np.searchsorted(steps, starts, side="right"),
            last=np.searchsorted(steps, ends, side="right"),
            is_event=is_event,
            weights=weights,
            times=exit[is_event][places],
            strata=strata[is_event][places],
        )

    @cached_property
    def event_steps(self) -> Ints:
        """The step of each event, in the rows' order: (D,)."""
        return self.last[self.is_event] - 1

    @cached_property
    def n_tied(self) -> Ints:
        """The events at each step: (T,)."""
        return np.bincount(self.event_steps, minlength=len(self.times))

    def over_events(self, values: Floats) -> Floats:
        """Add up the values of each step's events: (n,) to (T,)."""
        return sum_by(self.event_steps, values[self.is_event], len(self.times))

    def over_risk_set(self, values: Floats) -> Floats:
        """Add up the values of the rows at risk at each step: (n,) to (T,)."""
        size = len(self.times) + 1
        changes = sum_by(self.last, values, size) - sum_by(self.first, values, size)
        return np.cumsum(changes[::-1])[-2::-1]

    def accrued(self, increments: Floats) -> Floats:
        """Add up the steps' increments, (T,), over each row's time at risk: (n,)."""
        cumulative = np.concatenate([[0], np.cumsum(increments)])
        return cumulative[self.last] - cumulative[self.first]


@dataclass(frozen=True)
class Hazard:
    """The baseline hazard of some risk `sets`, given each row's log hazard ratio `eta`, (n,).

    By Efron's rule, d tied events happen one after another. Before the r-th, counted from zero,
    each of the d has left the risk set with the probability r / d.
    """

    sets: RiskSets
    eta: Floats

    @cached_property
    def ratios(self) -> Floats:
        return np.exp(np.clip(self.eta, -_LARGEST_ETA, _LARGEST_ETA))

    @cached_property
    def turns(self) -> Ints:
        """The step of each of the D events, in the order in which they are taken."""
        return np.repeat(np.arange(len(self.sets.times)), self.sets.n_tied)

    @cached_property
    def turn_weights(self) -> Floats:
        """The mean weight of the events that are tied with each: (D,)."""
        sets = self.sets
        return (sets.over_events(sets.weights) / sets.n_tied)[self.turns]

    @cached_property
    def _gone(self) -> Floats:
        """r / d for each turn."""
        n_tied = self.sets.n_tied
        ranks = np.arange(len(self.turns)) - (np.cumsum(n_tied) - n_tied)[self.turns]
        return ranks / n_tied[self.turns]

    def _at_risk(self, values: Floats | float) -> Floats:
        """Add up the rows at risk at each turn, times their weights and hazard ratios: (D,)."""
        sets = self.sets
        weighted = sets.weights * self.ratios * values
        tied = sets.over_events(weighted)[self.turns]
        return sets.over_risk_set(weighted)[self.turns] - self._gone * tied

    @cached_property
    def _sizes(self) -> Floats:
        sets = self.sets
        # Rounding error must not leave less than the tied events themselves.
        tied = sets.over_events(sets.weights * self.ratios)[self.turns]
        return np.maximum(self._at_risk(1.0), (1 - self._gone) * tied)

    @cached_property
    def increments(self) -> Floats:
        """The baseline hazard at each step: (T,)."""
        return sum_by(self.turns, self.turn_weights / self._sizes)

    @cached_property
    def forgone(self) -> Floats:
        """The part of a step's hazard that each of its events misses by leaving early: (T,)."""
        return sum_by(self.turns, self._gone * self.turn_weights / self._sizes)

    def accrued(self, factors: Floats | float = 1.0) -> Floats:
        """Return the baseline hazard that each row was exposed to, each step's times its factor."""
        sets = self.sets
        accrued = sets.accrued(self.increments * factors)
        accrued[sets.is_event] -= (self.forgone * factors)[sets.event_steps]
        return accrued

    @cached_property
    def expected(self) -> Floats:
        """Each row's expected number of events, which its martingale residual subtracts."""
        return self.ratios * self.accrued()

    def means(self, columns: Floats) -> Floats:
        """Return the means of some columns, (n, k), in the risk set of each turn: (D, k)."""
        return join(*(self._at_risk(column) / self._sizes for column in columns.T))

    def step_means(self, column: Floats) -> Floats:
        """Return one column's mean in each step's risk set: (T,)."""
        return sum_by(self.turns, self.means(column[:, None])[:, 0]) / self.sets.n_tied

    def information(self, columns: Floats) -> Floats:
        """Return the partial likelihood's information for some columns' coefficients."""
        whole = products(scale_rows(columns, np.sqrt(self.sets.weights * self.expected)))
        return whole - products(scale_rows(self.means(columns), np.sqrt(self.turn_weights)))

    def scores(self, column: Floats, factors: Floats | float = 1.0) -> Floats:
        """Return the rows' score residuals, (n,), for a column times a factor for each step."""
        sets = self.sets
        means = self.step_means(column)
        factors = factors * np.ones(len(means))
        scores = -self.ratios * (column * self.accrued(factors) - self.accrued(factors * means))
        steps = sets.event_steps
        scores[sets.is_event] += factors[steps] * (column[sets.is_event] - means[steps])
        return sets.weights * scores

    def deviances(self) -> Floats:
        """Return terms, (n,), whose weighted sum is -2 times the log partial likelihood."""
        sets = self.sets
        logs = sum_by(self.turns, np.log(self._sizes)) / sets.n_tied
        terms = self.expected - sets.is_event
        terms[sets.is_event] += logs[sets.event_steps] - np.log(self.ratios[sets.is_event])
        return 2 * terms
