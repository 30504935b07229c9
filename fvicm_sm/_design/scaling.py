"""Standardise the data, so that no result depends on units or on the order of the exposures."""

from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.linalg import combine
from fvicm_sm._engine.sample import Predictors, Term
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._typing import Floats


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
    """`rotation`, (p, p), makes one term's standardised exposures uncorrelated."""

    exposures: Standardiser
    rotation: Floats
    multiplier: float

    @classmethod
    def of(cls, exposures: Floats, multiplier: Floats, outcome: Floats) -> "TermScaling":
        standardiser = Standardiser.of(exposures)
        standard = standardiser(exposures)
        # The data, not the formula, sets the order and signs that the engine sees.
        association = np.round(Standardiser.of(outcome)(outcome) @ standard / len(outcome), 8)
        order = np.argsort(-np.abs(association), kind="stable")
        arrangement = np.diag(np.where(association < 0, -1.0, 1.0))[:, order]
        values, vectors = np.linalg.eigh(standard.T @ standard / (len(outcome) - 1))
        rotation = (vectors / np.sqrt(values)) @ vectors.T @ arrangement
        # The modifier is never centred: that would change the model.
        return cls(standardiser, rotation, float(np.sqrt(np.mean(multiplier**2))))

    def __call__(self, exposures: Floats, multiplier: Floats) -> Term:
        whitened = combine(self.exposures(exposures), self.rotation)
        return Term(whitened, multiplier / self.multiplier, self.rotation)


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
    def of(cls, outcome: Floats, matrices: Matrices, is_identity: bool) -> "Scaling":
        shift, spread = 0.0, 1.0
        if is_identity:
            outcome = outcome - matrices.offset
            shift, spread = float(outcome.mean()), float(outcome.std(ddof=1))
        pairs = zip(matrices.exposures, matrices.multipliers.T, strict=True)
        terms = tuple(TermScaling.of(*pair, outcome) for pair in pairs)
        return cls(shift, spread, terms, Standardiser.of(matrices.covariates))

    def __call__(self, matrices: Matrices) -> Predictors:
        columns = zip(self.terms, matrices.exposures, matrices.multipliers.T, strict=True)
        terms = tuple(scaling(exposures, multiplier) for scaling, exposures, multiplier in columns)
        return Predictors(
            terms, self.covariates(matrices.covariates), matrices.offset / self.spread
        )
