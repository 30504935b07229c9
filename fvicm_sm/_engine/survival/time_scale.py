"""Choose a scale for time, and the pieces to cut it into.

Time is measured by the cumulative hazard of Cox's model with straight lines. On that scale, Poisson
rows give those lines Cox's own estimates for any number of pieces. Each piece's level then allows
for the baseline having been estimated, and for what bends change in it.
"""

from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import (
    NOTHING_LEFT,
    inverse,
    inverse_root,
    join,
    products,
    rotation_above,
    scale_rows,
)
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.survival.risk_sets import Hazard, RiskSets, sum_by
from fvicm_sm._typing import Floats, Ints

# These bound the work. The time scale need be no more exact than this, in squared standard errors.
_MAX_STEPS = 20
_MAX_HALVINGS = 10
_NEAR_ENOUGH = 1e-6
_COUNTS_OF_PIECES = (1, 2, 4, 8, 16)
# The usual rule for a parameter of Cox's model.
_EVENTS_PER_PIECE = 10
# A standard error is too small by half the share of its information that drifts within the pieces.
_MOST_DRIFT = 0.04
# A bend that the time scale lacks biases an estimate by at most its own z-score, times the
# geometric mean of the two columns' shares. That z-score is the bend's size in SDs, times the root
# of the number of events.
_TYPICAL_BEND = 0.3
_MOST_BIAS = 0.1
# The hazard of a row that met no event. It keeps the subject in the sample, and has no weight.
_LEAST_HAZARD = 1e-12


def fit_cox(sets: RiskSets, columns: Floats, offset: Floats) -> Hazard:
    """Maximise the partial likelihood by Newton's method. The `columns` must be standardised."""
    hazard = Hazard(sets, offset - offset.mean())
    for _ in range(_MAX_STEPS):
        score = (sets.weights * (sets.is_event - hazard.expected)) @ columns
        step = inverse(hazard.information(columns)) @ score
        if step @ score < _NEAR_ENOUGH:
            break
        hazard = _improved(hazard, columns @ step)
    return hazard


def _improved(hazard: Hazard, move: Floats) -> Hazard:
    """Halve a move of the predictor until the partial likelihood rises."""
    weights = hazard.sets.weights
    before = weights @ hazard.deviances()
    for count in range(_MAX_HALVINGS):
        trial = Hazard(hazard.sets, hazard.eta + move / 2**count)
        if weights @ trial.deviances() <= before:
            return trial
    return hazard


def choose_pieces(hazard: Hazard, lines: Floats, squares: Floats) -> Ints:
    """Return each step's piece, (T,), for the fewest within which the risk sets barely change."""
    columns = join(lines, squares)
    information = hazard.information(columns)
    means = hazard.means(columns)
    n_lines = lines.shape[1]
    explained = inverse(information[:n_lines, :n_lines]) @ information[:n_lines, n_lines:]
    beyond_lines = np.vstack([-explained, np.eye(squares.shape[1])])
    root = inverse_root(information, NOTHING_LEFT)
    left = beyond_lines.T @ information @ beyond_lines
    root_of_bends = beyond_lines @ rotation_above(left, information.diagonal().max())
    for count in _COUNTS_OF_PIECES:
        pieces = _at_quantiles(hazard.sets, count)
        drift = _squares_within(means, pieces[hazard.turns], hazard.turn_weights)
        of_any, of_bends = (
            np.linalg.eigvalsh(each.T @ drift @ each).max(initial=0)
            for each in (root, root_of_bends)
        )
        bias = _TYPICAL_BEND * np.sqrt(len(means) * of_any * of_bends)
        if of_any <= _MOST_DRIFT and bias <= _MOST_BIAS:
            break
    return pieces


def _squares_within(values: Floats, groups: Ints, weights: Floats) -> Floats:
    """Return the weighted sums of squares and products about each group's mean."""
    totals = join(*(sum_by(groups, weights * each) for each in values.T))
    centres = scale_rows(totals, 1 / sum_by(groups, weights))
    return products(scale_rows(values - centres[groups], np.sqrt(weights)))


def _at_quantiles(sets: RiskSets, count: int) -> Ints:
    """Cut each stratum into up to `count` pieces with equally many events, and number them all."""
    totals = sum_by(sets.strata, sets.n_tied)
    before = np.cumsum(sets.n_tied) - sets.n_tied - (np.cumsum(totals) - totals)[sets.strata]
    counts = np.clip(totals // _EVENTS_PER_PIECE, 1, count)
    within = np.floor(before / totals[sets.strata] * counts[sets.strata])
    return np.unique(sets.strata * count + within, return_inverse=True)[1]


@dataclass(frozen=True)
class Pieces:
    """m pieces of follow-up. Each is part of one of the `rows`, and has a `level` of the baseline.

    `hazard` is the baseline's that it accrued, and `outcome` is 1 if it ends in an event. A piece
    that met no event has the level -1.
    """

    rows: Ints
    levels: Ints
    hazard: Floats
    outcome: Floats

    @classmethod
    def of(cls, hazard: Hazard, levels: Ints) -> "Pieces":
        """Cut each row wherever the `levels` of the steps, (T,), change."""
        sets = hazard.sets
        is_change = np.diff(levels, prepend=-1) != 0
        runs = np.cumsum(is_change) - 1
        edges = np.append(np.flatnonzero(is_change), len(levels))
        is_exposed = sets.last > sets.first
        first_runs = runs[np.minimum(sets.first, len(levels) - 1)]
        counts = np.where(is_exposed, runs[sets.last - 1] - first_runs + 1, 1)

        rows = np.repeat(np.arange(len(counts)), counts)
        ends = np.cumsum(counts)
        run = first_runs[rows] + np.arange(ends[-1]) - (ends - counts)[rows]
        cumulative = np.concatenate([[0], np.cumsum(hazard.increments)])
        start = np.maximum(sets.first[rows], edges[run])
        stop = np.minimum(sets.last[rows], edges[run + 1])
        accrued = cumulative[stop] - cumulative[start]
        outcome = np.zeros(len(rows))
        final = ends[sets.is_event] - 1
        outcome[final] = 1
        accrued[final] -= hazard.forgone[sets.event_steps]
        level = np.where(is_exposed[rows], levels[edges[run]], -1)
        return cls(rows, level, np.maximum(accrued, _LEAST_HAZARD), outcome)

    def sample(self, given: Sample, n_baseline: int) -> Sample:
        """Cut the `given` rows into these pieces. The last columns come to mark the levels."""
        cut = given
        if len(self.rows) > len(given.outcome):
            first_pieces = np.searchsorted(self.rows, given.clusters.bounds)
            cut = given.repeated(self.rows, Clusters(np.diff(first_pieces)))
        linear = cut.linear
        if n_baseline:
            linear = linear.copy("K")
            linear[:, -n_baseline:] = self.levels[:, None] == np.arange(1, n_baseline + 1)
        offset = cut.offset + np.log(self.hazard)
        return replace(cut, linear=linear, offset=offset, outcome=self.outcome)
