"""The last step of a design with a Surv() outcome: choose its time scale and its pieces."""

from dataclasses import replace

import numpy as np

from fvicm_sm._design.design import Design
from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT, join
from fvicm_sm._engine.survival.risk_sets import Hazard
from fvicm_sm._engine.survival.time_scale import choose_pieces, fit_cox
from fvicm_sm._limits import MAX_COLUMNS
from fvicm_sm._typing import Floats


def with_time_scale(design: Design, has_placeholder: bool = False) -> Design:
    """If the modifier `has_placeholder` values, as in a scan, they take no part in the choice."""
    data = design.observations
    if data.follow_up is None:
        return design
    sets = design.risk_sets
    names, lines = _straight_lines(design, has_placeholder)
    offset = data.matrices.offset
    _check_rank(names, Hazard(sets, np.zeros(len(offset))).information(lines), sets.n_tied.sum())
    pilot = fit_cox(sets, lines, offset)
    exposures = design.given_rows.terms[0].exposures
    steps = choose_pieces(pilot, lines, exposures**2)
    if steps[-1] >= MAX_COLUMNS:
        raise ValueError("strata() gives too many strata for so many events. Merge some.")

    levels = np.zeros(len(offset), dtype=int)
    levels[sets.is_event] = steps[sets.event_steps]
    follow_up = replace(data.follow_up, pilot=pilot.eta, baseline_levels=levels)
    return replace(
        design,
        stored=replace(data, follow_up=follow_up),
        scaling=replace(design.scaling, n_baseline=int(steps[-1])),
    )


def _straight_lines(design: Design, has_placeholder: bool) -> tuple[list[str], Floats]:
    """Return the names and the centred columns of the linear model, which has no intercept."""
    rows = design.given_rows
    names = design.names
    labels = []
    columns = []
    for number, term in enumerate(rows.terms[: 1 if has_placeholder else None]):
        if number:
            labels.append(names.modifiers[number])
            columns.append(term.multiplier)
        scaling = design.scaling.terms[number]
        exposures = scaling.exposures(
            scaling.scored(design.observations.matrices.exposures[number])
        )
        prefix = f"{names.modifiers[number]}:" if number else ""
        labels += [prefix + name for name in names.exposures[number]]
        columns += [each * term.multiplier for each in exposures.T]
    centring = design.scaling.centring
    left_out = centring.crossed if has_placeholder and centring else ()
    for number, name in enumerate(names.covariates):
        if number not in left_out:
            labels.append(name)
            columns.append(rows.linear[:, number])
    lines = join(*columns)
    lines -= lines.mean(axis=0)
    return labels, lines


def _check_rank(names: list[str], information: Floats, n_events: int) -> None:
    """Name the first column of which the strata, time and the columns before it leave nothing."""
    left = information.copy()
    for number, name in enumerate(names):
        if left[number, number] < NOTHING_LEFT * n_events:
            raise ValueError(
                f"'{name}' has no hazard ratio: among the subjects at risk at any one time, in one "
                "stratum, it is constant or follows from the terms before it. Remove it, or the "
                "strata() that it is constant in."
            )
        left -= np.outer(left[number], left[number] / left[number, number])
