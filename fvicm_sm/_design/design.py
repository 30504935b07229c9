"""Assemble a model's data: evaluate, validate, sort and standardise."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design import model_checks
from fvicm_sm._design.evaluation import learn
from fvicm_sm._design.rows import Rows, arrange
from fvicm_sm._design.scaling import Scaling
from fvicm_sm._design.value_checks import read_outcome, refuse_infinite
from fvicm_sm._engine.clusters import Clusters
from fvicm_sm._engine.correlation import STRUCTURES
from fvicm_sm._engine.family import Family
from fvicm_sm._engine.sample import Sample
from fvicm_sm._formula import frames
from fvicm_sm._formula.columns import Matrices, Names
from fvicm_sm._formula.encoder import Encoder
from fvicm_sm._formula.parse import Formula
from fvicm_sm._limits import one_of
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Settings:
    """The model's choices. `offset` and `exposure` name a column, if one was named."""

    formula: str | None
    cov_struct: str
    family: Family
    standardize: bool
    offset: str | None = None
    exposure: str | None = None


@dataclass(frozen=True)
class Observations:
    """Everything that has a value for each row or subject, sorted, in the user's units."""

    rows: Rows
    outcome: Floats
    matrices: Matrices


@dataclass(frozen=True)
class Counts:
    """How many rows and subjects were used. `sizes` are the least, mean and most rows of one."""

    rows: int
    dropped: int
    subjects: int
    sizes: tuple[int, float, int]


@dataclass(frozen=True)
class Design:
    """A validated model. Only `stored` holds row-level data, and it can be removed.

    `medians` are those of the exposures of each curve.
    """

    settings: Settings
    encoder: Encoder
    scaling: Scaling
    counts: Counts
    medians: tuple[Floats, ...]
    stored: Observations | None

    @property
    def names(self) -> Names:
        return self.encoder.names

    @property
    def observations(self) -> Observations:
        if self.stored is None:
            raise ValueError(
                "This needs the data, which remove_data() deleted. Fit the model again."
            )
        return self.stored

    @cached_property
    def sample(self) -> Sample:
        """The engine's view of the data."""
        data, scaling = self.observations, self.scaling
        predictors = scaling(data.matrices)
        return Sample(
            predictors.terms,
            predictors.linear,
            predictors.offset,
            (data.outcome - scaling.shift) / scaling.spread,
            Clusters(data.rows.sizes),
            STRUCTURES[self.settings.cov_struct],
            self.settings.family,
        )


@one_blas_thread()
def build_design(
    formula: Formula,
    frame: pd.DataFrame,
    settings: Settings,
    namespace: Mapping[str, Any],
    *,
    groups: Any,
    time: Any = None,
    offset: Any = None,
    exposure: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> Design:
    one_of("missing", missing, ("drop", "raise"))
    if groups is None:
        raise ValueError("groups must name the column of subject ids, or give an id for each row.")
    subjects = frames.row_argument(frame, groups, "groups")
    times = None if time is None else frames.row_argument(frame, time, "time")
    offsets = read_offset(frame, offset, exposure, settings.family)
    selected = frames.subset_mask(frame, subset)
    required = [each for each in (subjects, times, offsets) if each is not None]
    training = learn(formula, frame, namespace, required, selected, missing)

    used, names = training.rows, training.encoder.names
    model_checks.check_limits(names)
    rows = arrange(
        frame.index[used].copy(deep=True),
        frames.plain(subjects, used),
        None if times is None else frames.plain(times, used),
        is_serial=settings.cov_struct == "ar1",
    )
    outcome = read_outcome(names.outcome, training.outcome, settings.family)[rows.order]
    matrices = training.encoder.matrices(training.values, offsets.to_numpy()[used]).take(rows.order)
    clusters = Clusters(rows.sizes)
    model_checks.check_subjects(names, clusters)
    model_checks.check_variation(names, outcome, matrices)
    model_checks.check_rank(names, matrices, clusters)

    return Design(
        settings,
        training.encoder,
        Scaling.of(outcome, matrices, settings.family.is_gaussian),
        count_rows(rows, int(selected.sum()) - len(outcome)),
        tuple(np.median(exposures, axis=0) for exposures in matrices.exposures),
        Observations(rows, outcome, matrices),
    )


def count_rows(rows: Rows, n_dropped: int) -> Counts:
    sizes = (int(rows.sizes[0]), float(rows.sizes.mean()), int(rows.sizes[-1]))
    return Counts(len(rows.order), n_dropped, len(rows.sizes), sizes)


def read_offset(frame: pd.DataFrame, offset: Any, exposure: Any, family: Family) -> pd.Series:
    """Return offset + log(exposure) for each row, with NaN where either is missing."""
    if exposure is not None and family.link != "Log":
        raise ValueError("exposure= is time at risk, and needs a log link. Use offset= instead.")
    total, names = np.zeros(len(frame)), []
    for argument, value in (("offset", offset), ("exposure", exposure)):
        if value is None:
            continue
        if isinstance(value, int | float):
            value = np.full(len(frame), value)
        column = frames.row_argument(frame, value, argument)
        try:
            values = pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)
        except (ValueError, TypeError) as error:
            raise ValueError(f"The {argument} '{column.name}' must be numeric: {error}") from None
        refuse_infinite(str(column.name), values)
        if argument == "exposure" and (values <= 0).any():
            raise ValueError(f"The exposure '{column.name}' must be above 0. Drop the other rows.")
        total += np.log(values) if argument == "exposure" else values
        names.append(str(column.name))
    return pd.Series(total, name=" or ".join(names))
