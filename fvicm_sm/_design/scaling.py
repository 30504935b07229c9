"""Standardise the data, so that no result depends on units or on the order of the exposures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._design.ranking import Rankings, scored
from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import combine, join, scale_rows
from fvicm_sm._engine.sample import CrossedCovariates, Predictors, Term
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._typing import Floats, Ints


@dataclass(frozen=True)
class Standardiser:
    """The `mean` and standard deviation, `sd`, of some columns."""

    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, values: Floats, shares: Floats | None = None) -> "Standardiser":
        """Any `shares` of the rows add up to 1 in each subject, who then counts once."""
        values = np.asfortranarray(values)
        if shares is not None:
            mean = shares @ values / shares.sum()
            return cls(mean, np.sqrt(shares @ (values - mean) ** 2 / (shares.sum() - 1)))
        return cls(values.mean(axis=0), values.std(axis=0, ddof=1))

    def __call__(self, values: Floats) -> Floats:
        standard = np.subtract(values, self.mean, order="F")
        standard /= self.sd
        return standard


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
    order: Ints
    rankings: Rankings = ()

    @classmethod
    def of(
        cls,
        exposures: Floats,
        multiplier: Floats,
        rankings: Rankings,
        outcome: Floats,
        shares: Floats | None,
    ) -> "TermScaling":
        standardiser = Standardiser.of(exposures := scored(exposures, rankings), shares)
        standard = standardiser(exposures)
        # Every subject may have the event.
        signal = Standardiser.of(outcome)(outcome) if np.ptp(outcome) else outcome
        association = np.round(signal @ standard / len(outcome), 8)
        order = np.argsort(-np.abs(association), kind="stable")
        standard = standard[:, order]
        signs = np.where(association[order] < 0, -1.0, 1.0)
        values, vectors = np.linalg.eigh(standard.T @ standard / (len(outcome) - 1))
        rotation = ((vectors / np.sqrt(values)) @ vectors.T * signs)[np.argsort(order)]
        # The modifier is never centred: that would change the model.
        return cls(standardiser, rotation, float(np.sqrt(np.mean(multiplier**2))), order, rankings)

    def scored(self, exposures: Floats) -> Floats:
        return scored(exposures, self.rankings)

    def centred(self, exposures: Floats) -> Floats:
        return self.scored(exposures) - self.exposures.mean

    def __call__(self, exposures: Floats, multiplier: Floats) -> Term:
        rotation = self.rotation[self.order]
        whitened = combine(self.exposures(self.scored(exposures))[:, self.order], rotation)
        return Term(whitened, multiplier / self.multiplier, rotation)


@dataclass(frozen=True)
class Centring:
    """What is taken from c covariates, and left to the L curves: each modifier times a line.

    The lines have `levels`, (L, c), at the exposures' means, and for each curve `slopes`, (p, c).
    The `crossed` covariates are those that hold a modifier.
    """

    levels: Floats
    slopes: tuple[Floats, ...]
    crossed: Ints


@dataclass(frozen=True)
class Scaling:
    """The map from the user's units to the engine's.

    The user's linear predictor is `shift` plus `spread` times the engine's. After the covariates
    come `n_baseline` columns for the levels of a baseline hazard, which are zero in any row of the
    user's.
    """

    shift: float
    spread: float
    terms: tuple[TermScaling, ...]
    covariates: Standardiser
    centring: Centring | None = None
    n_baseline: int = 0

    @classmethod
    def of(
        cls,
        outcome: Floats,
        matrices: Matrices,
        is_identity: bool,
        rankings: Sequence[Rankings],
        shares: Floats | None = None,
    ) -> "Scaling":
        shift = 0.0
        spread = 1.0
        if is_identity:
            outcome = outcome - matrices.offset
            shift = float(outcome.mean())
            spread = float(outcome.std(ddof=1))
        parts = zip(matrices.exposures, matrices.multipliers.T, rankings, strict=True)
        terms = tuple(TermScaling.of(*each, outcome, shares) for each in parts)
        return cls(shift, spread, terms, Standardiser.of(matrices.covariates, shares))

    def with_centring(self, centring: Centring | None, matrices: Matrices) -> "Scaling":
        """Centre the covariates so, and standardise what is left of them."""
        centred = replace(self, centring=centring).centred(matrices)
        return replace(self, centring=centring, covariates=Standardiser.of(centred))

    def centred(self, matrices: Matrices) -> Floats:
        """Return the covariates less their overlap with the curves' lines."""
        covariates = matrices.covariates
        for curve, line in enumerate(self._lines(matrices)):
            covariates = covariates - scale_rows(line, matrices.multipliers[:, curve])
        return covariates

    def crossed(self, matrices: Matrices, partners: Floats | None) -> CrossedCovariates | None:
        """Put the crossed covariates' `partners`, (n, L, q), in the engine's units."""
        if self.centring is None or partners is None or not len(self.centring.crossed):
            return None
        columns = self.centring.crossed
        lines = np.array([line[:, columns] for line in self._lines(matrices)])
        centred = partners.transpose(1, 0, 2) - lines
        centred[0] -= self.covariates.mean[columns]
        units = np.array([term.multiplier for term in self.terms])[:, None, None]
        return CrossedCovariates(columns, centred * units / self.covariates.sd[columns])

    def _lines(self, matrices: Matrices) -> Iterator[Floats]:
        if self.centring is None:
            return
        for curve, term in enumerate(self.terms):
            exposures = term.centred(matrices.exposures[curve])
            yield self.centring.levels[curve] + exposures @ self.centring.slopes[curve]

    def __call__(self, matrices: Matrices) -> Predictors:
        columns = zip(self.terms, matrices.exposures, matrices.multipliers.T, strict=True)
        terms = tuple(scaling(exposures, multiplier) for scaling, exposures, multiplier in columns)
        offset = matrices.offset / self.spread
        rows = Clusters(np.ones(len(matrices.offset), int))
        return Predictors(terms, self.padded(self.covariates(self.centred(matrices))), offset, rows)

    def padded(self, covariates: Floats) -> Floats:
        """Add the baseline's zeros to values for the covariates: (m, c)."""
        if not self.n_baseline:
            return covariates
        return join(covariates, np.zeros((len(covariates), self.n_baseline)))
