"""Tell when scores are too skewed for flipping signs, and prepare them for a permutation."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT, join, orthonormal, scale_rows
from fvicm_sm._engine.estimation.modifiers import adjust_modifiers
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._typing import Floats

# Flipping signs takes the total score for symmetric, and fails once its skewness is this large.
_LARGEST_SKEWNESS = 0.02
# Keeps the log of an error of zero finite: a hundredth of an SD, squared.
_LEAST_SQUARE = 1e-4


def _skewness(values: Floats) -> float:
    """Return the absolute skewness, which is zero for a constant."""
    gaps = values - values.mean()
    variance = gaps @ gaps / len(values)
    third = gaps**2 @ gaps / len(values)
    return abs(float(third / variance**1.5)) if variance > NOTHING_LEFT**2 else 0.0


def is_too_skewed(null: Linearised, modifiers: Iterable[Floats], least: float = 0) -> bool:
    """Tell whether the total score is too skewed, judged by rows and by subjects' sums.

    Its skewness is the errors' times a modifier's, over the root of their number. Where no
    permutation will follow, the tested columns are taken to add `least` to the modifier's.
    """
    # A piece's Pearson residual is large where its score is not.
    errors = null.unwhiten(null.errors) if null.sample.family.is_survival else null.errors
    both = (errors, null.sample.clusters.sum(errors))
    of_errors = max(_skewness(each) / np.sqrt(len(each)) for each in both)
    return (least + max(map(_skewness, modifiers))) * of_errors > _LARGEST_SKEWNESS


def centred(null: Linearised, modifier: Floats, others: Sequence[Floats] = ()) -> Floats:
    """Centre a modifier on the `others`, so that no other curve's misfit leaks in."""
    basis = orthonormal(scale_rows(join(np.ones(len(modifier)), *others), null.root_weights))
    return modifier - basis @ ((null.root_weights * modifier) @ basis) / null.root_weights


def subjects_modifiers(
    sample: Sample, null: Linearised, terms: Sequence[Term], others: Sequence[Floats]
) -> Floats:
    """Return the terms' modifiers, (N, terms), less what predicts them, the `others` included."""
    own = replace(sample, terms=(sample.terms[0], *terms), linear=join(sample.linear, *others))
    adjusted = (centred(null, term.multiplier) for term in adjust_modifiers(own))
    return sample.clusters.mean(join(*adjusted))


def spread_of_scores(null: Linearised, terms: Sequence[Term]) -> Floats:
    """Return the factor, (N,), by which the modifiers scale a subject's score.

    It acts through the weights, and through the size of continuous errors. Their mean log
    measures that whether or not the carriers meet the long tail.
    """
    sample = null.sample
    sizes = null.root_weights**2
    if sample.family.events(sample.outcome) is None:
        sizes = sizes * (null.errors**2 + _LEAST_SQUARE)
    logs = sample.clusters.mean(np.log(sizes) / 2)
    line = join(np.ones(len(logs)), *(sample.clusters.mean(term.multiplier) for term in terms))
    return np.exp(line @ np.linalg.lstsq(line, logs, rcond=None)[0])
