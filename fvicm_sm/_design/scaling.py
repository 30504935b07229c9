"""Standardise the data, so that no result depends on units or on the order of the exposures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fvicm_sm._design.ranking import Rankings, scored
from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import combine
from fvicm_sm._engine.sample import Predictors, Term
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._typing import Floats, Ints


@dataclass(frozen=True)
class Standardiser:
    """The `mean` and standard deviation, `sd`, of some columns."""

    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, values: Floats) -> "Standardiser":
        values = np.asfortranarray(values)
        return cls(values.mean(axis=0), values.std(axis=0, ddof=1))

    def __call__(self, values: Floats) -> Floats:
        return (np.asfortranarray(values) - self.mean) / self.sd


@dataclass(frozen=True)
class TermScaling:
    """`rotation`, (p, p), makes one term's standardised exposures uncorrelated.

    The data, not the formula, sets the `order` in which they enter every sum. So not even rounding
    depends on how they were written, which matters where a search has many close optima.
    Any `rankings` turn the exposures into scores before all else.
    """

    exposures: Standardiser
    rotation: Floats
    multiplier: float
    order: Ints | None = None
    rankings: Rankings = ()

    @classmethod
    def of(
        cls, exposures: Floats, multiplier: Floats, rankings: Rankings, outcome: Floats
    ) -> "TermScaling":
        standardiser = Standardiser.of(exposures := scored(exposures, rankings))
        standard = standardiser(exposures)
        association = np.round(Standardiser.of(outcome)(outcome) @ standard / len(outcome), 8)
        order = np.argsort(-np.abs(association), kind="stable")
        standard, signs = standard[:, order], np.where(association[order] < 0, -1.0, 1.0)
        values, vectors = np.linalg.eigh(standard.T @ standard / (len(outcome) - 1))
        rotation = ((vectors / np.sqrt(values)) @ vectors.T * signs)[np.argsort(order)]
        # The modifier is never centred: that would change the model.
        return cls(standardiser, rotation, float(np.sqrt(np.mean(multiplier**2))), order, rankings)

    @property
    def arranged(self) -> Ints:
        """The exposures' places in `order`. A file of format 1 or 2 has them as written."""
        return np.arange(len(self.rotation)) if self.order is None else self.order

    def scored(self, exposures: Floats) -> Floats:
        return scored(exposures, self.rankings)

    def __call__(self, exposures: Floats, multiplier: Floats) -> Term:
        rotation = self.rotation[self.arranged]
        whitened = combine(self.exposures(self.scored(exposures))[:, self.arranged], rotation)
        return Term(whitened, multiplier / self.multiplier, rotation)


@dataclass(frozen=True)
class Scaling:
    """The map from the user's units to the engine's.

    The user's linear predictor is `shift` plus `spread` times the engine's.
    """

    shift: float
    spread: float
    terms: tuple[TermScaling, ...]
    covariates: Standardiser

    @classmethod
    def of(
        cls, outcome: Floats, matrices: Matrices, is_identity: bool, rankings: Sequence[Rankings]
    ) -> "Scaling":
        shift, spread = 0.0, 1.0
        if is_identity:
            outcome = outcome - matrices.offset
            shift, spread = float(outcome.mean()), float(outcome.std(ddof=1))
        parts = zip(matrices.exposures, matrices.multipliers.T, rankings, strict=True)
        terms = tuple(TermScaling.of(*each, outcome) for each in parts)
        return cls(shift, spread, terms, Standardiser.of(matrices.covariates))

    def __call__(self, matrices: Matrices) -> Predictors:
        columns = zip(self.terms, matrices.exposures, matrices.multipliers.T, strict=True)
        terms = tuple(scaling(exposures, multiplier) for scaling, exposures, multiplier in columns)
        offset, rows = matrices.offset / self.spread, Clusters(np.ones(len(matrices.offset), int))
        return Predictors(terms, self.covariates(matrices.covariates), offset, rows)
