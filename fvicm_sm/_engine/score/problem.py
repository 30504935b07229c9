"""Give a score test the null distribution that its data can support."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import row_dots, scale_rows
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.score import draws, skewness
from fvicm_sm._engine.score.alternatives import Alternatives
from fvicm_sm._engine.score.draws import Resampling
from fvicm_sm._engine.score.statistic import (
    Mixture,
    Scores,
    chi_squared,
    inverse_roots,
    pvalue_bound,
)
from fvicm_sm._typing import Floats

# Directions at a time: enough for quick products, and few enough that a fit can stop early.
_BATCH = 8
# Taylor's coefficients of (1 - h)^(-1/2). Unlike the function, they stay finite at h = 1.
_INVERSE_ROOT = (1 / 2, 3 / 8, 5 / 16)
_BOOTSTRAP = "wild cluster bootstrap"


@dataclass(frozen=True)
class Tested:
    """Term `at`'s multiplier times any of some kinds of `alternatives`.

    The null model has the multiplier times the columns `allowed`.
    """

    at: int
    allowed: Columns
    alternatives: Sequence[Alternatives]


@dataclass(frozen=True)
class Outcome:
    """A test's `statistic`, on a chi-squared's scale, its `pvalue`, and the `resampling`'s name."""

    statistic: float
    pvalue: float
    resampling: str


@dataclass(frozen=True)
class _Batch:
    """Some alternatives of one `kind`, with their `scores` and observed `statistics`."""

    kind: int
    scores: Scores
    statistics: Floats


@dataclass(frozen=True)
class ScoreProblem:
    """Does the `null` model need any more of the `tested` terms? `sample` is the whole model's.

    Several terms take their alternatives in step, so that a factor's reference level is no matter.

    The bootstrap's variance allows for errors that grow with the modifier, but collapses when
    carriers happen to miss a long tail. A permutation's pooled variance has the opposite faults.
    So with skewed scores, both must reject.
    """

    sample: Sample
    null: Linearised
    tested: Sequence[Tested]

    def test(self, n_draws: int, seed: int) -> Outcome:
        bootstrap = self.bootstrap()
        statistic = bootstrap.mixture.as_chi_squared(bootstrap.observed)
        pvalue, permutation = bootstrap.pvalue(n_draws, seed), self.permutation()
        if permutation is None:
            return Outcome(statistic, pvalue, _BOOTSTRAP)
        pvalue = max(pvalue, permutation.pvalue(n_draws, seed))
        return Outcome(statistic, pvalue, f"{_BOOTSTRAP} and permutation")

    def rejects(self, level: float) -> bool:
        """Tell whether the test with the default draws gives p <= `level`, with the least work."""
        batches, total = [], sum(self._shares)
        for batch in self._scored_batches():
            batches.append(batch)
            kinds = self._kinds[batch.kind]
            weight = self._shares[batch.kind] / total / max(each.count for each in kinds)
            if draws.surely_rejects(
                pvalue_bound(weight, batch.scores.ranks, batch.statistics), level
            ):
                break
        else:
            if not self._bootstrap(batches).rejects(level):
                return False
        permutation = self.permutation()
        return permutation is None or permutation.rejects(level)

    def bootstrap(self) -> Resampling:
        """Flip the signs of the subjects' scores."""
        return self._bootstrap(list(self._scored_batches()))

    def _bootstrap(self, batches: Sequence[_Batch]) -> Resampling:
        ranks = [
            np.concatenate([each.scores.ranks for each in batches if each.kind == kind])
            for kind in range(len(self._kinds))
        ]
        return Resampling(
            "Bootstrap",
            Mixture.of(self._shares, ranks),
            np.concatenate([each.statistics for each in batches]),
            draws.sign_flips([each.scores for each in batches], draws.subject_order(self.sample)),
        )

    def _scored_batches(self) -> Iterator[_Batch]:
        """Give each alternative T = S'(U'U)^-1 S, from its total scores S and the subjects', U."""
        null, is_capped = self.null, self._is_capped()
        scorer, by_row = null.scorer(_unshrunk(null)), null.unwhiten(null.errors)
        for kind, kinds in enumerate(self._kinds):
            for count, blocks in _batches(kinds):
                pairs = zip(blocks, self._multipliers, strict=True)
                columns = self.sample.columns(*(block * multiplier for block, multiplier in pairs))
                scores, totals = (
                    Scores.of(scorer(columns), count),
                    columns.dot(by_row).reshape(-1, count),
                )
                statistics = chi_squared(totals, scores.rotation)
                if is_capped:
                    gram = null.normal_equations(columns)[0].reshape(totals.shape * 2)
                    modelled = inverse_roots(np.einsum("sdtd->dst", gram))
                    statistics = np.minimum(statistics, chi_squared(totals, modelled))
                yield _Batch(kind, scores, statistics)

    def permutation(self) -> Resampling | None:
        """Shuffle the modifiers among the subjects, if that can be done and is needed."""
        if not self._can_permute:
            return None
        modifiers = skewness.subjects_modifiers(
            self.sample, self.null, self._terms, self._other_modifiers
        )
        if not skewness.is_too_skewed(self.null, max(map(skewness.size, modifiers.T))):
            return None
        spread = skewness.spread_of_scores(self.null, self._terms)
        residuals = self.null.errors / self.sample.clusters.expand(spread)
        scorers = [replace(self.null, nuisance=t.allowed).scorer(residuals) for t in self.tested]
        found = [
            [
                [
                    Scores.of(scorer(block), count)
                    for scorer, block in zip(scorers, blocks, strict=True)
                ]
                for count, blocks in _batches(kinds)
            ]
            for kinds in self._kinds
        ]
        ranks = [np.concatenate([sum(s.ranks for s in step) for step in each]) for each in found]
        by_modifier = list(zip(*(step for each in found for step in each), strict=True))
        modifiers, order = scale_rows(modifiers, spread), draws.subject_order(self.sample)
        observed, draw = draws.permutations(modifiers, by_modifier, order)
        return Resampling("Permutations", Mixture.of(self._shares, ranks), observed, draw)

    @cached_property
    def _kinds(self) -> list[tuple[Alternatives, ...]]:
        """Each kind of alternative that has a share, for all the tested terms."""
        kinds = zip(*(each.alternatives for each in self.tested), strict=True)
        return [kind for kind in kinds if any(each.share for each in kind)]

    @property
    def _shares(self) -> list[float]:
        return [sum(each.share for each in kind) for kind in self._kinds]

    @property
    def _terms(self) -> list[Term]:
        return [self.sample.terms[each.at] for each in self.tested]

    @property
    def _other_modifiers(self) -> list[Floats]:
        left_out = {0, *(each.at for each in self.tested)}
        return [term.multiplier for at, term in enumerate(self.sample.terms) if at not in left_out]

    @cached_property
    def _multipliers(self) -> list[Floats]:
        if not self.tested[0].at:
            return [term.multiplier for term in self._terms]
        return [
            skewness.centred(self.null, term.multiplier, self._other_modifiers)
            for term in self._terms
        ]

    @cached_property
    def _can_permute(self) -> bool:
        is_fixed = all(self.sample.clusters.is_constant(term.multiplier) for term in self._terms)
        return is_fixed and self.tested[0].at > 0

    def _is_capped(self) -> bool:
        """Skewed scores that cannot be permuted must stand out by the model's variance too."""
        if self._can_permute:
            return False
        return skewness.is_too_skewed(
            self.null, 1 + max(skewness.size(term.multiplier) for term in self._terms)
        )


def _batches(kinds: Sequence[Alternatives]) -> Iterator[tuple[int, list[Columns]]]:
    """Yield a number of alternatives, and each term's columns for them."""
    count = max(each.count for each in kinds)
    for first in range(0, count, _BATCH):
        which = np.arange(first, min(first + _BATCH, count))
        yield len(which), [each.columns(which) for each in kinds]


def _unshrunk(null: Linearised) -> Floats:
    """Undo the fit's shrinkage of each subject's residuals: (I - Q_i Q_i')^(-1/2) r_i.

    This is Bell and McCaffrey's (2002) correction, by a series.
    """

    def of_block(basis: Floats, block: Clusters) -> Floats:
        total = power = null.errors[block.rows]
        for coefficient in _INVERSE_ROOT:
            power = row_dots(basis, block.expand(block.sum(scale_rows(basis, power))))
            total = total + coefficient * power
        return total

    return null.basis.map(of_block).array()
