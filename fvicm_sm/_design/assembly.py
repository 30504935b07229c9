"""Assemble a model's data: evaluate, validate, sort and standardise."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design import model_checks
from fvicm_sm._design.copies import warn_of_copied_rows
from fvicm_sm._design.design import Counts, Design, Observations, Settings
from fvicm_sm._design.evaluation import Training, learn
from fvicm_sm._design.imputed import warn_of_stacked_imputations
from fvicm_sm._design.linking import linked
from fvicm_sm._design.nesting import count_nested, read_groups
from fvicm_sm._design.ranking import learn_rankings, scored
from fvicm_sm._design.rows import Rows, arrange, one_row_each, warn_of_unused_ids
from fvicm_sm._design.scaling import Scaling
from fvicm_sm._design.steps import ModifierValues
from fvicm_sm._design.survival_input import Timing, read_follow_up, read_status, settled
from fvicm_sm._design.suspects import (
    warn_of_missing_codes,
    warn_of_near_twins,
    warn_of_outliers,
    warn_of_ready_made_products,
    warn_of_twin_levels,
)
from fvicm_sm._design.time_scale import with_time_scale
from fvicm_sm._design.value_checks import read_numbers, read_outcome
from fvicm_sm._design.weights import quantiles, read_weights, typical_row
from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.estimation.gee import lines_in_family
from fvicm_sm._engine.family import Family
from fvicm_sm._formula import frames
from fvicm_sm._formula.coding import Coding
from fvicm_sm._formula.columns import Matrices, Names
from fvicm_sm._formula.expressions import Columns
from fvicm_sm._formula.parse import Formula
from fvicm_sm._limits import one_of
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Bools, Floats


@one_blas_thread()
def build_design(
    formula: Formula,
    frame: pd.DataFrame,
    settings: Settings,
    namespace: Mapping[str, Any],
    *,
    groups: Any,
    time: Any = None,
    weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    subset: Any = None,
    missing: str = "drop",
    has_placeholder: bool = False,
) -> Design:
    """A scan's design `has_placeholder` values for its modifier."""
    settings = settled(formula, settings, time, exposure)
    one_of("missing", missing, ("drop", "raise"))
    if groups is None and (time is not None or settings.cov_struct == "ar1"):
        raise ValueError("time and cov_struct='ar1' order the rows of a subject. Pass groups too.")
    ids = read_groups(frame, groups)
    if len(ids) > 1 and settings.cov_struct == "ar1":
        raise ValueError(
            f"cov_struct='ar1' needs one series for each group, and a '{ids[0].name}' holds "
            "several. With nested groups, use 'exchangeable' or 'independence'."
        )
    times = None if time is None else frames.row_argument(frame, time, "time")
    offsets = read_offset(frame, offset, exposure, settings.family)
    selected = frames.subset_mask(frame, subset)
    if weights is not None:
        weights = read_weights(frame, weights, selected)
        selected = selected & (weights != 0).to_numpy()
    required = [each for each in (*ids, times, offsets, weights) if each is not None]
    training = learn(
        formula, frame=frame, namespace=namespace, required=required, rows=selected, missing=missing
    )

    used = training.rows
    for value in (offset, exposure):
        if isinstance(value, str):
            warn_of_missing_codes(value, frames.plain(frames.column(frame, value), used))
    model_checks.check_limits(training.encoder.names)
    warn_of_stacked_imputations(frame, used)
    if not ids:
        warn_of_unused_ids(frame, used)
    nested = count_nested(ids, used)
    rows = _arrange(frame.index[used].copy(deep=True), ids, times, used, settings)
    model_checks.check_subjects(training.encoder.names, len(rows.sizes), nested)
    relative = None if weights is None else _relative(weights.to_numpy()[used])
    timing = (
        read_follow_up(formula, training, ids, rows.labels, relative) if formula.times else None
    )
    design = _assemble(training, settings, rows, offsets.to_numpy()[used], relative, timing)
    keys = [each[used].to_numpy()[rows.order] for each in (*ids, times) if each is not None]
    warn_of_copied_rows(design.observations, keys, is_timed=times is not None)
    family = settings.family.with_estimated_parameter(
        lambda other: lines_in_family(design.sample, other)
    )
    n_dropped = int(selected.sum() - used.sum())
    design = replace(
        design,
        settings=replace(settings, family=family),
        counts=replace(design.counts, dropped=n_dropped, gaps=training.gaps, nested=nested),
        weights=None if relative is None else str(weights.name),
    )
    design = with_columns(design, training.columns, training.factors, getattr(times, "name", None))
    encoder = design.encoder
    matrices = design.observations.matrices
    bare = [
        number
        for number, name in enumerate(encoder.names.covariates)
        if name in encoder.sources and encoder.expression(name).is_bare
    ]
    warn_of_ready_made_products(encoder.names, matrices, bare)
    return with_time_scale(linked(design), has_placeholder)


def with_columns(design: Design, columns: Columns, factors: Collection[str], time: Any) -> Design:
    """Keep the raw `columns` that the formula reads. Their rows are in the caller's order."""
    data = design.observations
    columns = {name: columns[name] for name in design.encoder.columns if name in columns}
    weights = None if data.weights is None else data.rows.restore(data.weights)
    raw = {
        name: (column.to_numpy() if column.dtype.kind in "biuf" else column.array)[data.rows.order]
        for name, column in columns.items()
    }
    design = replace(
        design,
        stored=replace(data, raw=raw),
        typical=design.typical | typical_row(columns, factors, weights),
        factors=tuple(sorted(factors)),
        categories={
            name: column[:0].copy()
            for name, column in raw.items()
            if isinstance(column, pd.Categorical)
        },
    )
    return replace(design, time=_time_column(design, time))


def _time_column(design: Design, named: Any) -> str | None:
    """Return the column given as time, or else the one numeric modifier that varies in subjects."""
    if named in design.encoder.columns:
        return str(named) if design.has_quantiles(named) else None
    data = design.observations
    clusters = Clusters(data.rows.sizes)
    candidates = [
        name
        for name in design.encoder.columns_behind(design.encoder.modifiers)
        if design.has_quantiles(name) and not clusters.is_constant(data.raw[name])
    ]
    in_products = {
        name
        for modifier in design.encoder.modifier_components
        if len(modifier) > 1
        for component in modifier
        for name in design.encoder.sources[component.variable]
    }
    return candidates[0] if len(candidates) == 1 and candidates[0] in in_products else None


def _arrange(
    labels: pd.Index, ids: Sequence[pd.Series], times: Any, used: Bools, settings: Settings
) -> Rows:
    if not ids:
        return one_row_each(labels)
    subjects = frames.plain_ids(ids[0], used)
    times = None if times is None else frames.plain(times, used)
    warn_of_twin_levels(str(subjects.name), subjects)
    if times is not None:
        warn_of_missing_codes(str(times.name), times)
    rows = arrange(labels, subjects, times, settings.cov_struct == "ar1")
    # Within an outer group, the row before may be another subject's.
    return replace(rows, is_timed=False) if len(ids) > 1 else rows


def _relative(weights: Floats) -> Floats | None:
    """Scale weights to a mean of 1. Equal ones are no weights."""
    weights = weights / weights.max()
    return weights / weights.mean() if weights.min() < 1 - 1e-12 else None


def _assemble(
    training: Training,
    settings: Settings,
    rows: Rows,
    offset: Floats,
    weights: Floats | None,
    timing: Timing | None,
) -> Design:
    encoder = training.encoder
    names = training.encoder.names
    shares = None
    if timing is None:
        outcome, event = read_outcome(names.outcome, training.outcome, settings.family)
    else:
        outcome, event = read_status(names.outcome, training.outcome)
        if timing.shares is not None:
            shares = timing.shares[rows.order]
            weights = _relative(timing.shares * (1 if weights is None else weights))
    products = [term.variables for term in encoder.outer_terms if len(term.variables) > 1]
    values = {
        code: encoder.parts[code].values(training.values[code])
        for variables in products
        for code in variables
    }
    clusters = Clusters(rows.sizes)
    matrices = encoder.matrices(training.values, offset)
    follow_up = timing.follow_up if timing else None
    data = Observations(rows, outcome, matrices, weights, values=values, follow_up=follow_up)
    data = data.take(rows.order, rows)

    model_checks.check_variation(names, None if timing else data.outcome, data.matrices)
    rankings = [
        learn_rankings(block, _scalars(coding), settings.quantiles, data.weights)
        for coding, block in zip(encoder.exposures, data.matrices.exposures, strict=True)
    ]
    used = replace(data.matrices, exposures=tuple(map(scored, data.matrices.exposures, rankings)))
    model_checks.check_rank(names, used, clusters)
    warn_of_outliers(names, outcome if settings.family.is_identity else None, used)
    warn_of_near_twins(names, used)
    return Design(
        settings=settings,
        encoder=encoder,
        scaling=Scaling.of(
            data.outcome, data.matrices, settings.family.is_identity, rankings, shares
        ),
        counts=Counts.of(data, 0),
        medians=_medians(names, matrices, weights),
        stored=data,
        event=event,
        steps=_steps(training, weights),
        survival=timing.survival if timing else None,
    )


def _steps(training: Training, weights: Floats | None) -> dict[tuple[str, int], ModifierValues]:
    components = [each for modifier in training.encoder.modifier_components for each in modifier]
    found = {}
    for component in components:
        if component.key not in found:
            columns = component.part.columns(training.values[component.variable])
            found[component.key] = ModifierValues.of(columns[:, component.column], weights)
    return found


def _scalars(coding: Coding) -> dict[str, bool]:
    """Tell which columns are plain numbers, and not part of a factor or of a spline's basis."""
    columns = zip(coding.names, coding.terms, coding.is_numeric, strict=True)
    return {
        name: is_numeric and coding.terms.count(term) == 1 for name, term, is_numeric in columns
    }


def _medians(names: Names, matrices: Matrices, weights: Floats | None) -> tuple[Floats, ...]:
    """Return those of each index's exposures. Most indices share theirs."""
    blocks = dict(zip(names.exposures, matrices.exposures, strict=True))
    found = {key: [quantiles(x, 0.5, weights) for x in block.T] for key, block in blocks.items()}
    return tuple(np.array(found[key]) for key in names.exposures)


def read_offset(frame: pd.DataFrame, offset: Any, exposure: Any, family: Family) -> pd.Series:
    """Return offset + log(exposure) for each row, with NaN where either is missing."""
    if exposure is not None and family.link != "Log":
        raise ValueError("exposure= is time at risk, and needs a log link. Use offset= instead.")
    total = np.zeros(len(frame))
    names = []
    for argument, value in (("offset", offset), ("exposure", exposure)):
        if value is None:
            continue
        if isinstance(value, int | float):
            value = np.full(len(frame), value)
        column = frames.row_argument(frame, value, argument)
        values = read_numbers(column, argument)
        if argument == "exposure" and (values <= 0).any():
            raise ValueError(f"The exposure '{column.name}' must be above 0. Drop the other rows.")
        total += np.log(values) if argument == "exposure" else values
        names.append(str(column.name))
    return pd.Series(total, name=" or ".join(names))
