"""Predict each subject from a fit to the other folds of subjects."""

from collections.abc import Callable

import numpy as np

from fvicm_sm._design.design import Design
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.subsample import subject_order
from fvicm_sm._fitted.fitting import refit
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._typing import Floats, Ints


def folds_of_rows(design: Design, n_folds: int, seed: int) -> Ints:
    """Deal the subjects into folds at random, in a way that their ids and order do not change."""
    sample = design.given_rows
    shuffled = np.random.default_rng(seed).permutation(subject_order(design.sample))
    folds = np.empty(len(shuffled), dtype=int)
    folds[shuffled] = np.arange(len(shuffled)) % n_folds
    return np.repeat(folds, sample.clusters.sizes)


def held_out_means(
    fitted: Fitted, folds: Ints, advance: Callable[[int], object]
) -> tuple[Floats, int]:
    """Return the sorted rows' means or hazard ratios, and how many refits did not converge.

    Each refit searches for its loadings and selects its shapes afresh, so that those are paid for.
    """
    design = fitted.design
    sample = design.given_rows
    folds_of_subjects = folds[sample.clusters.bounds[:-1]]
    eta = np.empty(len(folds))
    n_unconverged = 0
    for fold in np.unique(folds):
        others = refit(fitted, design.of_subjects(folds_of_subjects != fold))
        is_held_out = folds == fold
        eta[is_held_out] = Predictor(sample, others.fit.parameters).eta[is_held_out]
        if design.survival:
            eta[is_held_out] -= others.level
        n_unconverged += not others.fit.converged
        advance(1)
    return sample.family.mean(design.scaling.shift + design.scaling.spread * eta), n_unconverged
