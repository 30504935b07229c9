"""Read and check the times, the status and the strata of a Surv() outcome."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Settings
from fvicm_sm._design.evaluation import Training
from fvicm_sm._design.follow_up import FollowUp, Survival
from fvicm_sm._engine.family import Gaussian, ProportionalHazards
from fvicm_sm._engine.survival.risk_sets import merged_ties
from fvicm_sm._formula import frames
from fvicm_sm._formula.coding import Factor, Value
from fvicm_sm._formula.parse import Formula
from fvicm_sm._limits import MAX_STRATA
from fvicm_sm._typing import Bools, Floats, Ints


class Timing(NamedTuple):
    """The `follow_up` of the rows used, in the caller's order, and its description.

    If any subject has several rows, `shares` has each one's share of its subject's time at risk.
    """

    follow_up: FollowUp
    survival: Survival
    shares: Floats | None


def settled(formula: Formula, settings: Settings, time: Any, exposure: Any) -> Settings:
    """Give a Surv() outcome its family, and refuse the arguments that have no meaning for it."""
    family = settings.family
    if not formula.times:
        if family.is_survival or formula.strata:
            culprit = "strata()" if formula.strata else "The Cox family"
            raise ValueError(
                f"{culprit} needs the time to an event for the outcome, as in 'Surv(time, event) "
                "~'. For other outcomes, adjust for a site with '+ C(site)'."
            )
        return settings
    refusals = {
        "family: the model is Cox's": family not in (Gaussian(), ProportionalHazards("Log")),
        "exposure: the times give the time at risk": exposure is not None,
        "time: entry and exit order a subject's rows": time is not None,
        "cov_struct='ar1': subjects in a group get robust errors, and no working correlation": (
            settings.cov_struct == "ar1"
        ),
    }
    for refusal, is_given in refusals.items():
        if is_given:
            raise ValueError(f"With a Surv() outcome, leave out {refusal}.")
    return replace(settings, family=ProportionalHazards("Log"), cov_struct="independence")


def read_status(name: str, value: Value) -> tuple[Floats, str]:
    """Return 1 for an event and 0 for censoring, and the value that stands for an event."""
    if isinstance(value, Factor) and value.values.dtype.kind != "b":
        levels = value.levels()
        raise ValueError(
            f"The status '{name}' is not numeric ({frames.examples(levels)}). Say which value is "
            f"the event, as in Surv(time, {name} == {levels[-1]!r})."
        )
    if isinstance(value, Factor):
        outcome = value.values.to_numpy(dtype=float)
        event = "True"
    else:
        seen = np.unique(value)
        # As in R, 1 and 2 stand for censored and dead.
        number = 2 if seen[-1] == 2 else 1
        if not np.isin(seen, (number - 1, number)).all() or value.shape[1] > 1:
            raise ValueError(
                f"The status '{name}' has the values {', '.join(f'{each:g}' for each in seen[:6])}"
                f"{', ...' * (len(seen) > 6)}, but must be 0 and 1, or 1 and 2. Say which is the "
                f"event, as in Surv(time, {name} == {seen[-1]:g}), and the others are censored."
            )
        outcome = 1.0 * (value[:, 0] == number)
        event = str(number)
    if not outcome.any():
        raise ValueError(f"The status '{name}' has no events in the rows used. Check its coding.")
    return outcome, event


def read_follow_up(
    formula: Formula,
    training: Training,
    ids: Sequence[pd.Series],
    labels: pd.Index,
    weights: Floats | None,
) -> Timing:
    outcome, _ = read_status(formula.outcome, training.outcome)
    *entries, exit = (_read_times(code, training.values[code], labels) for code in formula.times)
    entry = entries[0] if entries else np.full(len(exit), -np.inf)
    _check_order(formula.times, entry, exit, outcome > 0, labels)
    lengths = exit - np.maximum(entry, 0)

    subjects = np.arange(len(exit))
    if ids:
        keys = pd.concat([frames.plain_ids(each, training.rows) for each in ids], axis=1)
        groups = keys.groupby(list(keys), sort=False, observed=True).ngroup().to_numpy()
        if entries:
            subjects = groups
            _check_overlap(keys.iloc[:, -1], subjects, entry, exit)
        else:
            _check_repeats(keys.iloc[:, -1], groups, exit, outcome)

    strata, levels = _number_strata([training.values[code] for code in formula.strata], len(exit))
    survival = Survival(
        times=formula.times,
        strata=tuple(training.expressions[code] for code in formula.strata),
        levels=levels,
        n_subjects=int(subjects.max()) + 1,
        n_events=int(outcome.sum()),
        time_at_risk=float(lengths.sum()),
    )
    follow_up = FollowUp(
        entry, exit, strata, weights, np.zeros(len(exit)), np.zeros(len(exit), int)
    )
    return Timing(follow_up, survival, _shares(subjects, lengths))


def _read_times(name: str, value: Value, labels: pd.Index) -> Floats:
    if isinstance(value, Factor) or value.shape[1] > 1:
        raise ValueError(
            f"The time '{name}' is not a number. For dates, subtract the origin and divide by a "
            "unit, as in (end - start) / pd.Timedelta(days=1), and make that a column."
        )
    times = value[:, 0]
    if (is_negative := times < 0).any():
        raise ValueError(
            f"The time '{name}' is negative in {is_negative.sum():,} rows, such as the row "
            f"'{labels[is_negative.argmax()]}'. Count time from an earlier origin, or leave out "
            "the subjects whose event came before it."
        )
    return times


def _check_order(
    names: Sequence[str], entry: Floats, exit: Floats, is_event: Bools, labels: pd.Index
) -> None:
    unit = exit.max() or 1.0
    gaps = merged_ties(exit, unit) - merged_ties(entry, unit)
    if (is_wrong := gaps < 0).any():
        raise ValueError(
            f"The exit '{names[1]}' is before the entry '{names[0]}' in {is_wrong.sum():,} rows, "
            f"such as the row '{labels[is_wrong.argmax()]}'. Correct them. The order is "
            "Surv(entry, exit, event)."
        )
    if (is_instant := (gaps == 0) & is_event).any():
        raise ValueError(
            f"{is_instant.sum():,} events, such as that of the row "
            f"'{labels[is_instant.argmax()]}', have the exit '{names[1]}' equal to the entry "
            f"'{names[0]}', and so were never at risk. Add a little to their exits, such as half a "
            "day, or leave them out with subset=."
        )


def _check_overlap(ids: pd.Series, subjects: Ints, entry: Floats, exit: Floats) -> None:
    unit = exit.max() or 1.0
    order = np.lexsort((exit, entry, subjects))
    is_early = merged_ties(entry[order][1:], unit) < merged_ties(exit[order][:-1], unit)
    overlaps = order[1:][is_early & (np.diff(subjects[order]) == 0)]
    if len(overlaps):
        raise ValueError(
            f"The rows of the subject '{ids.iloc[overlaps[0]]}' in '{ids.name}' overlap at the "
            f"time {entry[overlaps[0]]:g}, so it would be at risk twice. Let each row start where "
            f"the one before ends. If '{ids.name}' holds clusters, pass groups=['{ids.name}', "
            "'subject']."
        )


def _check_repeats(ids: pd.Series, groups: Ints, exit: Floats, outcome: Floats) -> None:
    """Without entries, a group's rows are different subjects, whose events rarely coincide."""
    events = pd.DataFrame({"group": groups, "exit": exit})[outcome > 0]
    is_copy = events.duplicated(keep=False)
    if is_copy.mean() > 0.5:
        raise ValueError(
            f"Most events are repeated, at the same time, on several rows of one '{ids.name}', "
            f"such as '{ids.iloc[events.index[is_copy][0]]}'. Keep one row for each subject, or "
            "give each visit its own interval with Surv(entry, exit, event)."
        )


def _number_strata(
    values: Sequence[Value], n_rows: int
) -> tuple[Ints, tuple[tuple[str, ...], ...]]:
    if not values:
        return np.zeros(n_rows, dtype=int), ((),)
    numbers, levels = pd.MultiIndex.from_arrays(list(map(stratum_labels, values))).factorize(
        sort=True
    )
    if len(levels) > MAX_STRATA:
        raise ValueError(
            f"strata() gives {len(levels):,} strata, and at most {MAX_STRATA} can be fitted. Merge "
            "some. For matched sets, pass them as groups."
        )
    return numbers, tuple(levels)


def stratum_labels(value: Value) -> pd.Index:
    """Return each row's level as text, in which 1 and 1.0 are the same."""
    numbers, levels = pd.factorize(value.values if isinstance(value, Factor) else value[:, 0])
    texts = [f"{each:.15g}" if isinstance(each, float) else str(each) for each in levels]
    return pd.Index(np.array(texts, dtype=object)[numbers], dtype=object)


def _shares(subjects: Ints, lengths: Floats) -> Floats | None:
    if subjects.max() + 1 == len(subjects):
        return None
    # A subject who was never at risk still counts once.
    lengths = lengths + 1e-12 * (lengths.max() or 1)
    return lengths / np.bincount(subjects, lengths)[subjects]
