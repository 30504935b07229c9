"""Give a score test the null distribution that its data can support, if there is one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fvicm_sm._engine.linalg import join, orthonormal, orthonormal_remainder, scale_rows
from fvicm_sm._engine.modifiers import adjust_modifiers
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._inference.bootstrap import max_score_test
from fvicm_sm._inference.null_model import NullModel
from fvicm_sm._inference.permutation import permutation_pvalue
from fvicm_sm._inference.signs import subject_order
from fvicm_sm._typing import Floats

# Flipping signs takes the total score for symmetric, and fails once its skewness is this large.
_LARGEST_SKEWNESS = 0.02
_BOOTSTRAP = "wild cluster bootstrap"


@dataclass(frozen=True)
class Tested:
    """Term `at`'s multiplier times any of these `shapes`, each of which makes columns, (n, t).

    The null model has the multiplier times the columns `allowed`.
    """

    at: int
    allowed: Floats
    shapes: Sequence[Callable[[], Floats]]


@dataclass(frozen=True)
class ScoreProblem:
    """Does the `null` model need any more of the `tested` terms? `sample` is the whole model's.

    Several terms take their shapes in step, so that a factor's reference level is no matter.
    """

    sample: Sample
    null: NullModel
    tested: Sequence[Tested]

    @property
    def _terms(self) -> list[Term]:
        return [self.sample.terms[each.at] for each in self.tested]

    @property
    def _steps(self) -> list[list[Callable[[], Floats]]]:
        count = max(len(each.shapes) for each in self.tested)
        return [[each.shapes[at % len(each.shapes)] for each in self.tested] for at in range(count)]

    @property
    def alternatives(self) -> list[Callable[[], Floats]]:
        """A maker of the tested columns for each step."""
        terms = map(self.null.centred, self._terms) if self.tested[0].at else self._terms
        multipliers = [term.multiplier for term in terms]
        return [partial(_times, shapes, multipliers) for shapes in self._steps]

    def test(self, n_draws: int, seed: int) -> tuple[float, float, str]:
        """Return the statistic, its p-value, and the name of the resampling.

        The bootstrap's variance allows for errors that grow with the modifier, but collapses
        when carriers happen to miss a long tail. A pooled variance has the opposite faults.
        So with skewed scores, both must reject.
        """
        bootstrap = partial(max_score_test, self.null, self.alternatives, n_draws, seed)
        modifiers, skewness = self._subjects_modifiers(), self._skewness_of_residuals()
        if modifiers is None:
            skewness *= 1 + max(_skewness(term.multiplier) for term in self._terms)
            return *bootstrap(is_capped=skewness > _LARGEST_SKEWNESS), _BOOTSTRAP
        statistic, pvalue = bootstrap()
        if skewness * max(map(_skewness, modifiers.T)) <= _LARGEST_SKEWNESS:
            return statistic, pvalue, _BOOTSTRAP
        order, spread = subject_order(self.null.sample), self._spread_of_scores()
        scores = [
            [scale_rows(each, 1 / spread)[order] for each in step]
            for step in self._scores_without_modifiers()
        ]
        pooled = permutation_pvalue(scale_rows(modifiers, spread)[order], scores, n_draws, seed)
        return statistic, max(pvalue, pooled), f"{_BOOTSTRAP} and permutation"

    def _spread_of_scores(self) -> Floats:
        """Return the factor, (N,), by which the modifier scales a subject's score.

        It acts through the weights, and through the size of continuous errors. Their mean log
        measures that whether or not the carriers meet the long tail.
        """
        sample, sizes = self.sample, self.null.problem.slope**2
        if sample.family.events(sample.outcome) is None:
            sizes = sizes * (self.null.residuals**2 + 1e-4)
        logs = sample.clusters.mean(np.log(sizes) / 2)
        line = join(np.ones(len(logs)), *(sample.clusters.mean(t.multiplier) for t in self._terms))
        return np.exp(line @ np.linalg.lstsq(line, logs, rcond=None)[0])

    def _skewness_of_residuals(self) -> float:
        """Return that of their total, whether the subjects' sums or the rows show it more."""
        residuals, clusters = self.null.residuals, self.sample.clusters
        return max(_skewness(r) / np.sqrt(len(r)) for r in (residuals, clusters.sum(residuals)))

    def _subjects_modifiers(self) -> Floats | None:
        """Return the modifiers, (N, terms), less what predicts them. None if a subject's change."""
        sample, terms, places = self.sample, self._terms, [each.at for each in self.tested]
        if 0 in places or not all(sample.clusters.is_constant(term.multiplier) for term in terms):
            return None
        others = [t.multiplier for at, t in enumerate(sample.terms) if at and at not in places]
        own = replace(sample, terms=(sample.terms[0], *terms), linear=join(sample.linear, *others))
        centred = (self.null.centred(term).multiplier for term in adjust_modifiers(own))
        return sample.clusters.mean(join(*centred))

    def _scores_without_modifiers(self) -> list[list[Floats]]:
        """Return the subjects' scores, (N, t), for what each step adds to the allowed columns."""
        transform, residuals = self.null.problem.transform, self.null.residuals
        allowed = [
            orthonormal(transform(t.allowed)) if t.allowed.size else t.allowed for t in self.tested
        ]

        def scores(shape: Callable[[], Floats], held: Floats) -> Floats:
            columns = orthonormal_remainder(transform(shape()), held)
            return self.sample.clusters.sum(scale_rows(columns, residuals))

        return [list(map(scores, shapes, allowed)) for shapes in self._steps]


def _times(shapes: Sequence[Callable[[], Floats]], multipliers: Sequence[Floats]) -> Floats:
    blocks = [scale_rows(shape(), each) for shape, each in zip(shapes, multipliers, strict=True)]
    return join(*blocks) if len(blocks) > 1 else blocks[0]


def _skewness(values: Floats) -> float:
    """Return the size of the skewness, which is zero for a constant."""
    centred = values - values.mean()
    variance = centred @ centred / len(values)
    return abs(float(np.mean(centred**3) / variance**1.5)) if variance > 1e-20 else 0.0
