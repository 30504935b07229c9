"""The modifiers as the guarded fit sees them: centred, and adjusted for what predicts them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fvicm_sm._engine.algebra.linalg import join, orthonormal_remainder, scale_rows
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._typing import Floats

# The adjustment then takes up at most a fifth of a modifier's variance by chance.
_SUBJECTS_PER_PREDICTOR = 5


def centre_modifiers(sample: Sample) -> tuple[Sample, list[float]]:
    """Standardise each modifier, and return the factors that it was multiplied by.

    The data sets the sign, so G and 2 - G give the same column, and so the same fit.
    """
    terms = [sample.terms[0]]
    factors = []
    for term in sample.terms[1:]:
        centred = term.multiplier - np.average(term.multiplier, weights=sample.weights)
        factors.append(float(np.copysign(1 / centred.std(), centred @ sample.outcome)))
        terms.append(term.times(factors[-1] * centred))
    return replace(sample, terms=tuple(terms)), factors


def lines_of_factors(products: Sequence[Term], modifiers: Sequence[Term]) -> list[Floats]:
    """Return the columns that predict some products from their factors among the `modifiers`.

    They are the exposures, and each factor times each exposure. Less its regression on those and on
    the factors, G t is near (G - E[G | x]) (t - E[t | x]), and so orthogonal to their curves.
    """
    columns = []
    for product in products:
        factors = [each.multiplier for each in modifiers if each.variables < product.variables]
        for exposure in product.exposures.T if factors else ():
            columns += [exposure, *(factor * exposure for factor in factors)]
    return columns


def adjust_modifiers(sample: Sample) -> tuple[Term, ...]:
    """Return each modifier's term, less the modifier's regression on exposures and covariates.

    A working correlation mixes a subject's rows, so the subject's means are regressors too.
    Not so under dropout weights, or for pieces of follow-up: the means of the rows that remain then
    depend on past outcomes.
    """
    clusters = sample.clusters
    exposures = sample.terms[0].exposures
    for term in sample.terms[1:]:
        if not np.array_equal(term.exposures, sample.terms[0].exposures):
            exposures = join(exposures, term.exposures)
    predictors = sample.columns(exposures, sample.linear)
    root = np.ones(len(exposures)) if sample.weights is None else np.sqrt(sample.weights)
    firsts = clusters.bounds[:-1]
    # With one row each and subjects to spare, the means are the regressors themselves.
    are_rows = clusters.common_size == 1 and sample.is_large
    uses_means = clusters.is_constant(root) and not are_rows and not sample.family.is_survival
    if uses_means:
        averages = predictors.by_subject() / clusters.sizes[:, None]
        means = _subject_basis(averages, exposures.shape[1], root[firsts])
    terms = []
    for term in sample.terms[1:]:
        weighted = root * term.multiplier
        if uses_means and clusters.is_constant(term.multiplier):
            explained = clusters.expand(means @ (weighted[firsts] @ means))
        else:
            level = clusters.expand(means) if uses_means else root
            basis = (predictors * root).beside(level).orthonormal()
            explained = basis @ basis.dot(weighted)
        adjusted = (weighted - explained) / root
        # A modifier that is itself a subject's mean exposure would have nothing left.
        terms.append(term.times(adjusted) if adjusted.std() > 1e-4 else term)
    return tuple(terms)


def _subject_basis(means: Floats, n_exposures: int, root: Floats) -> Floats:
    """Return a basis of the constant, the exposures' means and the covariates', as far as fits."""
    count = len(means)
    basis: Floats = root[:, None] / np.linalg.norm(root)
    for block in np.split(means, [n_exposures], axis=1):
        # The constant sets the scale below which a mean is rounding error, and does not vary.
        more = orthonormal_remainder(join(root, scale_rows(block, root)), basis)
        if _SUBJECTS_PER_PREDICTOR * (basis.shape[1] + more.shape[1]) > count:
            break
        basis = join(basis, more)
    return basis
