"""A model's settings and its data, validated and sorted."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.follow_up import FollowUp, Survival
from fvicm_sm._design.links import Links
from fvicm_sm._design.rows import Rows
from fvicm_sm._design.scaling import Scaling
from fvicm_sm._design.steps import ModifierValues
from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import take_rows
from fvicm_sm._engine.correlation import STRUCTURES
from fvicm_sm._engine.family import Family
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.scramble import Scramble
from fvicm_sm._engine.survival.risk_sets import RiskSets
from fvicm_sm._engine.survival.time_scale import Pieces
from fvicm_sm._formula.columns import Matrices, Names
from fvicm_sm._formula.encoder import Encoder
from fvicm_sm._formula.terms import CodedTerm, terms_of
from fvicm_sm._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Settings:
    """The model's choices. `offset` and `exposure` name a column, if one was named.

    `unnamed` says which of the two were given as values instead.
    """

    formula: str | None
    cov_struct: str
    family: Family
    standardize: bool
    offset: str | None = None
    exposure: str | None = None
    unnamed: tuple[str, ...] = ()
    quantiles: int | str | None = None


@dataclass(frozen=True)
class Observations:
    """Everything that has a value for each row or subject, sorted, in the user's units.

    `weights` have a mean of 1. `raw` holds the columns that the formula reads, and `values` those
    of each variable that is in a product. `partners`, (n, L, q), is what multiplies each curve's
    modifier in the covariates that hold one.

    The time to an event has a `follow_up`, with the user's weights. The `weights` here are for
    averages and quantiles, and so are shared among a subject's rows.
    """

    rows: Rows
    outcome: Floats
    matrices: Matrices
    weights: Floats | None = None
    raw: dict[str, Any] = field(default_factory=dict)
    values: dict[str, Floats] = field(default_factory=dict)
    partners: Floats | None = None
    follow_up: FollowUp | None = None

    @property
    def fitting_weights(self) -> Floats | None:
        return self.follow_up.weights if self.follow_up else self.weights

    def take(self, order: Ints, rows: Rows) -> "Observations":
        """Return the values at these positions, which are to be laid out as `rows` says."""
        return Observations(
            rows,
            self.outcome[order],
            self.matrices.take(order),
            weights=None if self.weights is None else self.weights[order],
            raw={name: values[order] for name, values in self.raw.items()},
            values={code: values[order] for code, values in self.values.items()},
            partners=None if self.partners is None else self.partners[order],
            follow_up=self.follow_up and self.follow_up.take(order),
        )


@dataclass(frozen=True)
class Counts:
    """How many rows and subjects were used. `sizes` are the least, mean and most rows of one.

    `carriers` counts, for each curve, the subjects whose modifier is not always zero. `gaps` has
    the number of rows that each column lost. With `nested` groups, that has the number in each of
    their columns, and `subjects` counts the outermost.
    """

    rows: int
    dropped: int
    subjects: int
    sizes: tuple[int, float, int]
    carriers: tuple[int, ...] = ()
    gaps: dict[str, int] = field(default_factory=dict)
    nested: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Observations, n_dropped: int) -> "Counts":
        sizes = data.rows.sizes
        clusters = Clusters(data.rows.sizes)
        carriers = tuple(clusters.count(column != 0) for column in data.matrices.multipliers.T)
        ends = int(sizes[0]), float(sizes.mean()), int(sizes[-1])
        return cls(len(data.outcome), n_dropped, len(sizes), ends, carriers)

    @property
    def has_repeats(self) -> bool:
        return self.sizes[2] > 1


@dataclass(frozen=True)
class Design:
    """A validated model. Only `stored` holds row-level data, and it can be removed.

    `medians` are those of the exposures of each curve, and `typical` is a row of raw columns at
    their medians or commonest levels. `event` is the value that a binary outcome counts as 1.
    `weights` is their name, if the rows have unequal ones. `factors` are the raw columns that are
    levels, and `time` is the one along which subjects are followed, if the formula has it. `steps`
    describes each column of a modifier's variable. `categories` has each categorical raw column,
    without its rows. `survival` describes an outcome that is the time to an event.
    """

    settings: Settings
    encoder: Encoder
    scaling: Scaling
    counts: Counts
    medians: tuple[Floats, ...]
    stored: Observations | None
    typical: dict[str, Any] = field(default_factory=dict)
    event: str | None = None
    weights: str | None = None
    factors: tuple[str, ...] = ()
    time: str | None = None
    steps: dict[tuple[str, int], ModifierValues] = field(default_factory=dict)
    links: Links = field(default_factory=Links)
    categories: dict[str, pd.Categorical] = field(default_factory=dict)
    survival: Survival | None = None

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

    def of_subjects(self, is_kept: Bools) -> "Design":
        """Return the same model for some of the sorted subjects, in the same standardised units."""
        data = self.observations
        positions = np.flatnonzero(np.repeat(is_kept, data.rows.sizes))
        kept = data.take(positions, data.rows.of_subjects(is_kept))
        if kept.weights is not None:
            kept = replace(kept, weights=kept.weights / kept.weights.mean())
        return replace(self, stored=kept, counts=Counts.of(kept, 0))

    def as_fitted(self, name: str, values: pd.Series) -> pd.Series:
        """Give levels their column's categories, which may be ordered or look like numbers."""
        fitted = self.categories.get(name)
        if fitted is None or not values.dropna().isin(fitted.categories).all():
            return values
        return values.astype(object).astype(fitted.dtype)

    def has_quantiles(self, name: str) -> bool:
        """Tell whether a raw column holds numbers, and was kept."""
        column = self.observations.raw.get(name)
        return column is not None and column.dtype.kind in "biuf" and name not in self.factors

    @property
    def mixture_columns(self) -> list[str]:
        """The raw columns of numbers that the exposures are made from."""
        return list(
            filter(self.has_quantiles, self.encoder.columns_behind(*self.encoder.exposures))
        )

    def changes_with(self, term: CodedTerm, variable: str) -> bool:
        """Tell whether a term changes when an exposure or a modifier does."""
        moved = {variable, *self.links.followers.get(variable, ())}
        return bool(moved & set(term.variables)) and term.name not in self.links.held.get(
            variable, ()
        )

    def is_in_covariates(self, variable: str) -> bool:
        return any(self.changes_with(term, variable) for term in terms_of(self.encoder.covariates))

    @cached_property
    def sample(self) -> Sample:
        """The engine's view of the data."""
        if self.survival is None:
            return self.given_rows
        return self.pieces.sample(self.given_rows, self.scaling.n_baseline)

    def expand(self, values: Floats) -> Floats:
        """Give the sample's rows, which may be pieces, the values of the user's rows."""
        return values if self.survival is None else take_rows(values, self.pieces.rows)

    @property
    def averaging_weights(self) -> Floats | None:
        """Those of the sample's rows. A row's weight is shared among its pieces."""
        weights = self.observations.weights
        if self.survival is None:
            return weights
        return self.expand((1 if weights is None else weights) / np.bincount(self.pieces.rows))

    @cached_property
    def risk_sets(self) -> RiskSets:
        data = self.observations
        assert data.follow_up is not None
        return data.follow_up.risk_sets(data.outcome)

    @cached_property
    def pieces(self) -> Pieces:
        follow_up = self.observations.follow_up
        assert follow_up is not None
        return follow_up.pieces(self.risk_sets)

    @cached_property
    def given_rows(self) -> Sample:
        """The user's rows in the engine's units."""
        data = self.observations
        scaling = self.scaling
        predictors = scaling(data.matrices)
        terms = tuple(
            replace(term, variables=frozenset(self.encoder.variables_of(curve)))
            for curve, term in enumerate(predictors.terms)
        )
        clusters = Clusters(data.rows.sizes)
        modifiers = [term.multiplier for term in terms[1:]]
        blocks = [*(term.exposures for term in terms), predictors.linear]
        outcome = data.outcome
        if data.follow_up:  # the status alone may be constant
            outcome = outcome + data.follow_up.exit / data.follow_up.exit.max()
        return Sample(
            terms=terms,
            linear=predictors.linear,
            offset=predictors.offset,
            clusters=clusters,
            outcome=(data.outcome - scaling.shift) / scaling.spread,
            structure=STRUCTURES[self.settings.cov_struct],
            family=self.settings.family,
            scramble=Scramble(clusters, outcome, modifiers, blocks),
            weights=data.fitting_weights,
            crossed=scaling.crossed(data.matrices, data.partners),
        )
