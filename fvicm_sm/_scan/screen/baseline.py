"""The model without G, fitted once and summed over each subject's rows.

The tested columns are g times fixed functions F of the exposures. A genotype is constant
within its subject, so each sum over rows is a product of the genotypes with these sums.
"""

from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._design.design import Design
from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import join, orthonormal, orthonormal_remainder, scale_rows
from fvicm_sm._engine.algebra.polynomials import richest_polynomial
from fvicm_sm._engine.estimation.guard import LARGEST_POLYNOMIAL, polynomial_guard
from fvicm_sm._engine.fit import Fit, fit
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._typing import Floats


def fit_null(sample: Sample) -> Fit:
    return fit(replace(sample, terms=sample.terms[:1]), Options.automatic(1, "gee"))


@dataclass(frozen=True)
class Functions:
    """An orthonormal `basis`, (n, c), of whitened F, and the subjects' `scores` F'r, (N, c).

    `groups` are the places of the constant f, of the straight lines and of any curves.
    """

    basis: Floats
    groups: tuple[slice, ...]
    scores: Floats

    @classmethod
    def of(
        cls, functions: Floats, n_lines: int, null: Linearised, background: Floats
    ) -> "Functions":
        constant, *others = np.split(_whitened(null, functions), [1, 1 + n_lines], axis=1)
        basis, groups = orthonormal(constant), [slice(0, 1)]
        for more in others:
            basis = join(basis, orthonormal_remainder(more, basis))
            if basis.shape[1] > groups[-1].stop:
                groups.append(slice(groups[-1].stop, basis.shape[1]))
        scores = null.sample.clusters.sum(scale_rows(basis, null.errors))
        return cls(basis, tuple(groups), adjusted(scores, background))


def adjusted(values: Floats, background: Floats) -> Floats:
    """Take the background out of columns, (N, c). An adjusted genotype is blind to that part."""
    return values - background @ (background.T @ values)


@dataclass(frozen=True)
class Baseline:
    """The fit without G, and the columns that are `tested` and `estimated` beside it.

    `background`, (N, b), is an orthonormal basis of the predictors that are fixed within
    subjects. `overlaps`, (N, c), is F'f for the tested columns, and `information`, (N, k, k),
    is F'F for the estimated ones. `lines`, (n, k), are the latter before whitening, and
    `units`, (k, k), turns their coefficients into the effect at `centre` and slopes.
    """

    problem: Linearised
    parameters: Parameters
    background: Floats
    tested: Functions
    overlaps: Floats
    estimated: Functions
    information: Floats
    lines: Floats
    units: Floats
    centre: Floats

    @classmethod
    def of(cls, design: Design, null_fit: Fit) -> "Baseline":
        sample, (main, term) = design.sample, design.sample.terms
        reduced, n_lines = replace(sample, terms=(main,)), term.exposures.shape[1]
        guard = polynomial_guard(sample, [term, main], len(sample.clusters), LARGEST_POLYNOMIAL)
        problem = Linearised.of(reduced, predictor := Predictor(reduced, null_fit.parameters))
        null = problem.given(predictor.jacobian().beside(guard).orthonormal().stored())
        background = _fixed_within_subjects(
            join(sample.linear, main.exposures, term.exposures), sample
        )

        # Powers of an outlier would let a few rows decide the tests.
        bounded = np.clip(term.exposures, -2, 2)
        polynomial = richest_polynomial(n_lines, 10 if n_lines <= 3 else 21)(bounded)
        tested = Functions.of(polynomial, n_lines, null, background)
        overlaps = sample.clusters.sum(scale_rows(tested.basis, tested.basis[:, 0]))

        ones = np.ones(len(sample.outcome))
        exposures = design.scaling.terms[1].scored(design.observations.matrices.exposures[1])
        estimated = Functions.of(join(ones, term.exposures), n_lines, null, background)
        if estimated.basis.shape[1] <= n_lines:
            raise ValueError(
                "The model without G rests on too few rows to test an interaction with every "
                "exposure. Check the outcome for separation, and the exposures for outliers."
            )
        # About this centre, the main effect is uncorrelated with the slopes.
        along = estimated.basis[:, 0] @ _whitened(null, join(ones, exposures))
        raw = join(ones, exposures - (centre := along[1:] / along[0]))
        units = np.linalg.inv(estimated.basis.T @ _whitened(null, raw))
        return cls(
            problem,
            null_fit.parameters,
            background,
            tested,
            overlaps,
            estimated,
            _information(estimated.basis, null),
            raw @ units,
            design.scaling.spread * units,
            centre,
        )

    @property
    def sample(self) -> Sample:
        return self.problem.sample

    @property
    def n_free(self) -> int:
        """The degrees of freedom of an adjusted genotype."""
        return int(np.subtract(*self.background.shape))


def _whitened(null: Linearised, columns: Floats) -> Floats:
    return null.whiten(scale_rows(columns, null.weights))


def _information(basis: Floats, null: Linearised) -> Floats:
    """Return each subject's F'F, less the part that fitting the nuisance takes up."""

    def of_block(nuisance: Floats, block: Clusters) -> Floats:
        own = basis[block.rows]
        overlap = block.cross(own, np.ascontiguousarray(nuisance))
        return block.cross(own, own) - overlap @ overlap.swapaxes(1, 2)

    return null.basis.map(of_block).array()


def _fixed_within_subjects(predictors: Floats, sample: Sample) -> Floats:
    """Return a basis, (N, b), of the constant and the combinations with no change in a subject."""
    predictors = orthonormal(predictors)
    means = sample.clusters.mean(predictors)
    changes = predictors - sample.clusters.expand(means)
    values, vectors = np.linalg.eigh(changes.T @ changes)
    constant = np.full((len(means), 1), len(means) ** -0.5)
    return join(constant, orthonormal_remainder(means @ vectors[:, values < 1e-12], constant))
