"""A fit's baseline hazard, and the risk of the event by a given time."""

from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._design.evaluation import evaluate_expressions
from fvicm_sm._design.survival_input import stratum_labels
from fvicm_sm._design.value_checks import read_numbers
from fvicm_sm._engine.algebra.linalg import TINY, row_dots
from fvicm_sm._engine.survival.risk_sets import Hazard
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula import frames
from fvicm_sm._typing import Floats, Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import ExtrapolationWarning

# Each costs a pass over the rows. With more times, the baseline's error is taken from a near one.
_MOST_TIMES = 200


def read_times(frame: pd.DataFrame, time: Any) -> Floats:
    """Return one time for each row, with NaN where it is missing."""
    if not isinstance(time, str) and np.ndim(time) == 0:
        time = [time] * len(frame)
    times = read_numbers(frames.row_argument(frame, time, "time"), "time")
    if (times < 0).any():
        raise ValueError("time must be 0 or more, in the units of the fit's own times.")
    return times


def read_strata(design: Design, frame: pd.DataFrame | None) -> Ints:
    """Return the stratum of each new row, or -1 where it is missing; or else the fitted rows'."""
    assert design.survival
    if frame is None:
        data = design.observations
        assert data.follow_up
        return data.rows.restore(data.follow_up.strata)
    strata = np.zeros(len(frame), dtype=int)
    if not design.survival.strata:
        return strata
    _, values, is_known = evaluate_expressions(design.survival.strata, frame, np.zeros(len(frame)))
    strata[~is_known] = -1
    if is_known.any():
        labels = pd.MultiIndex.from_arrays([stratum_labels(each) for each in values.values()])
        strata[is_known] = pd.MultiIndex.from_tuples(design.survival.levels).get_indexer(labels)
        if len(unseen := labels[strata[is_known] < 0]):
            names = frames.listed([f"'{each.columns[0]}'" for each in design.survival.strata])
            raise ValueError(
                f"The stratum '{', '.join(unseen[0])}' of {names} was not in the data, so it has "
                "no baseline hazard."
            )
    return strata


def log_cumulative_hazard(
    fitted: Fitted, eta: Floats, jacobian: Floats, strata: Ints, times: Floats
) -> tuple[Floats, Floats]:
    """Return the log of m rows' cumulative hazards by their `times`, and its standard errors.

    `eta`, (m,), are their log hazard ratios, and `jacobian`, (m, k), is the engine's predictor's.
    """
    if not fitted.has_data:
        raise ValueError(
            "A risk needs the times of the events, which remove_data() deleted. Fit the model "
            "again, or leave out time= for hazard ratios."
        )
    _warn_of_late(fitted.design, strata, times)
    hazard = fitted.hazard
    sets = hazard.sets
    cumulative = np.concatenate([[0], np.cumsum(hazard.increments)])
    logs = np.full(len(eta), -np.inf)
    variances = np.zeros(len(eta))
    for stratum in np.unique(strata):
        first, end = np.searchsorted(sets.strata, [stratum, stratum + 1])
        lasts = first + np.searchsorted(sets.times[first:end], times, side="right")
        own = np.flatnonzero((strata == stratum) & (lasts > first))
        logs[own] = np.log(cumulative[lasts[own]] - cumulative[first]) + eta[own]
        nearest = _thinned(lasts[own])
        for last in np.unique(nearest):
            some = own[nearest == last]
            variances[some] = _variances(fitted, hazard, slice(first, last), jacobian[some])
    return logs, np.sqrt(variances)


def _thinned(steps: Ints) -> Ints:
    """Replace each step by the nearest of a few, if they are many."""
    distinct = np.unique(steps)
    if len(distinct) <= _MOST_TIMES:
        return steps
    # The baseline's relative error changes fastest among the first events.
    kept = distinct[np.geomspace(1, len(distinct), _MOST_TIMES).round().astype(int) - 1]
    return kept[np.searchsorted(kept, steps)]


def _variances(fitted: Fitted, hazard: Hazard, steps: slice, jacobian: Floats) -> Floats:
    """Add up the squares of the subjects' effects, through the baseline and the parameters."""
    sets = hazard.sets
    rows = fitted.row_predictor()
    assert fitted.fit.influence is not None
    shares = np.zeros(len(sets.times))
    shares[steps] = hazard.increments[steps] / hazard.increments[steps].sum()
    # What one more event at each step would add to the log of the cumulative hazard.
    per_event = shares / (sets.over_events(sets.weights) + TINY)
    expected = sets.weights * hazard.ratios * hazard.accrued(per_event)
    by_row = -expected
    by_row[sets.is_event] += sets.weights[sets.is_event] * per_event[sets.event_steps]
    effects = rows.data.clusters.sum(by_row)

    gradient = jacobian - rows.jacobian().dot(expected)
    of_parameters = row_dots(gradient @ fitted.fit.covariance, gradient)
    shared = gradient @ (effects @ fitted.fit.influence.dfbeta)
    return np.maximum(effects @ effects + 2 * shared + of_parameters, 0)


def _warn_of_late(design: Design, strata: Ints, times: Floats) -> None:
    follow_up = design.observations.follow_up
    assert follow_up is not None
    ends = pd.Series(follow_up.exit).groupby(follow_up.strata).max().to_numpy()[strata]
    if count := np.count_nonzero(times > ends):
        warn(
            f"{count:,} of {len(times):,} times lie beyond the end of follow-up, which is at "
            f"{ends[(times > ends).argmax()]:g}. They get the risk by that end, which is too low.",
            ExtrapolationWarning,
        )
