"""Give a score test the null distribution that its data can support, if there is one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fvicm_sm._engine.linalg import join, orthonormal, orthonormal_remainder, scale_rows
from fvicm_sm._engine.modifiers import adjust_modifiers
from fvicm_sm._engine.sample import Sample
from fvicm_sm._inference.bootstrap import max_score_test, subject_ranks
from fvicm_sm._inference.null_model import NullModel
from fvicm_sm._inference.permutation import permutation_pvalue
from fvicm_sm._typing import Floats

# Flipping signs takes the total score for symmetric, and fails once its skewness is this large.
_LARGEST_SKEWNESS = 0.02
_BOOTSTRAP = "wild cluster bootstrap"


@dataclass(frozen=True)
class ScoreProblem:
    """Does the `null` model need term `at`'s multiplier times any of these `shapes`?

    Each shape makes some columns, (n, t). The null model has the multiplier times the
    columns `allowed`. `sample` is that of the whole model.
    """

    sample: Sample
    at: int
    null: NullModel
    allowed: Floats
    shapes: Sequence[Callable[[], Floats]]

    @property
    def alternatives(self) -> list[Callable[[], Floats]]:
        """A maker of the tested columns for each shape."""
        term = self.sample.terms[self.at]
        multiplier = (self.null.centred(term) if self.at else term).multiplier
        return [partial(_times, shape, multiplier) for shape in self.shapes]

    def test(self, n_draws: int, seed: int) -> tuple[float, float, str]:
        """Return the statistic, its p-value, and the name of the resampling.

        The bootstrap's variance allows for errors that grow with the modifier, but collapses
        when carriers happen to miss a long tail. A pooled variance has the opposite faults.
        So with skewed scores, both must reject.
        """
        bootstrap = partial(max_score_test, self.null, self.alternatives, n_draws, seed)
        modifier, skewness = self._subjects_modifier(), self._skewness_of_residuals()
        if modifier is None:
            skewness *= 1 + _skewness(self.sample.terms[self.at].multiplier)
            return *bootstrap(is_capped=skewness > _LARGEST_SKEWNESS), _BOOTSTRAP
        statistic, pvalue = bootstrap()
        if skewness * _skewness(modifier) <= _LARGEST_SKEWNESS:
            return statistic, pvalue, _BOOTSTRAP
        order, spread = np.argsort(subject_ranks(self.null.sample)), self._spread_of_scores()
        scores = [scale_rows(each, 1 / spread)[order] for each in self._scores_without_modifier()]
        pooled = permutation_pvalue((modifier * spread)[order], scores, n_draws, seed)
        return statistic, max(pvalue, pooled), f"{_BOOTSTRAP} and permutation"

    def _spread_of_scores(self) -> Floats:
        """Return the factor, (N,), by which the modifier scales a subject's score.

        It acts through the weights, and through the size of continuous errors. Their mean log
        measures that whether or not the carriers meet the long tail.
        """
        sample, sizes = self.sample, self.null.problem.slope**2
        if sample.family.events(sample.outcome) is None:
            sizes = sizes * (self.null.residuals**2 + 1e-4)
        logs, modifier = map(
            sample.clusters.mean, (np.log(sizes) / 2, sample.terms[self.at].multiplier)
        )
        line = join(np.ones(len(modifier)), modifier)
        return np.exp(line @ np.linalg.lstsq(line, logs, rcond=None)[0])

    def _skewness_of_residuals(self) -> float:
        """Return that of their total, whether the subjects' sums or the rows show it more."""
        residuals, clusters = self.null.residuals, self.sample.clusters
        return max(_skewness(r) / np.sqrt(len(r)) for r in (residuals, clusters.sum(residuals)))

    def _subjects_modifier(self) -> Floats | None:
        """Return each subject's modifier, less what predicts it. None if a subject has several."""
        sample, term = self.sample, self.sample.terms[self.at]
        if not self.at or not sample.clusters.is_constant(term.multiplier):
            return None
        others = [each.multiplier for each in sample.terms[1:] if each is not term]
        pair = replace(sample, terms=(sample.terms[0], term), linear=join(sample.linear, *others))
        return sample.clusters.mean(self.null.centred(adjust_modifiers(pair)[0]).multiplier)

    def _scores_without_modifier(self) -> list[Floats]:
        """Return the subjects' scores, (N, t), for what each shape adds to the allowed columns."""
        transform, scores = self.null.problem.transform, []
        allowed = orthonormal(transform(self.allowed)) if self.allowed.size else self.allowed
        for shape in self.shapes:
            if (columns := orthonormal_remainder(transform(shape()), allowed)).size:
                scores.append(self.sample.clusters.sum(scale_rows(columns, self.null.residuals)))
        return scores


def _times(shape: Callable[[], Floats], multiplier: Floats) -> Floats:
    return scale_rows(shape(), multiplier)


def _skewness(values: Floats) -> float:
    """Return the size of the skewness, which is zero for a constant."""
    centred = values - values.mean()
    variance = centred @ centred / len(values)
    return abs(float(np.mean(centred**3) / variance**1.5)) if variance > 1e-20 else 0.0
