"""Give a score test the null distribution that its data can support."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import scale_rows
from fvicm_sm._engine.estimation.modifiers import lines_of_factors
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.score import draws, skewness
from fvicm_sm._engine.score.alternatives import Alternatives, Batch
from fvicm_sm._engine.score.permutation import Permutation
from fvicm_sm._engine.score.statistic import Mixture, RotatedScores, inverse_roots, pvalue_bound
from fvicm_sm._engine.subsample import Subjects, subjects_for
from fvicm_sm._typing import Floats

METHOD = "Score test over index directions"
# Directions at a time: enough for quick products, and few enough that a fit can stop early.
_BATCH = 8


@dataclass(frozen=True)
class Verdict:
    """A test's `statistic`, on a chi-squared's scale. A `reason` says why its `pvalue` is NaN."""

    statistic: float
    pvalue: float
    method: str
    reason: str | None = None


class _Scored(NamedTuple):
    """Some alternatives of one `kind`, with their `scores` and observed `statistics`."""

    kind: int
    scores: RotatedScores
    statistics: Floats


@dataclass(frozen=True)
class ScoreProblem:
    """A score test of the `null` model against richer shapes for some of the `sample`'s `curves`.

    Under the null, each tested curve is its multiplier times the columns `allowed`. Each of the
    `kinds` has matching alternatives for all tested curves, so the test does not depend on a
    factor's reference level. The `covariates` are those that hold no modifier.

    The bootstrap's variance allows for errors that grow with the modifier, but collapses when
    carriers happen to miss a long tail. A permutation's pooled variance has the opposite faults.
    So with skewed scores, both must reject.

    Total scores are sums over all the subjects. In a large sample their variances, and the draws,
    come from a subsample.
    """

    sample: Sample
    covariates: Floats
    null: Linearised
    curves: Sequence[int]
    allowed: Sequence[Columns]
    kinds: Sequence[Sequence[Alternatives]]

    def test(self, n_draws: int, seed: int) -> Verdict:
        bootstrap = self.bootstrap()
        method = f"{METHOD}, wild cluster bootstrap"
        pvalue = bootstrap.pvalue(n_draws, seed)
        if permutation := self.permutation():
            pvalue = max(pvalue, permutation.pvalue(n_draws, seed))
            method += " and permutation"
        return Verdict(bootstrap.mixture.as_chi_squared(bootstrap.observed), pvalue, method)

    def rejects(self, level: float) -> bool:
        """Tell whether the test with the default draws gives p <= `level`, with the least work."""
        for batch in self._scored_batches():
            count = max(each.count for each in self.kinds[batch.kind])
            prior = self._shares[batch.kind] / self._shares.sum() / count
            bound = pvalue_bound(prior, batch.scores.ranks, batch.statistics)
            if draws.surely_rejects(bound, level):
                break
        else:
            if not self.bootstrap().rejects(level):
                return False
        permutation = self.permutation()
        return permutation is None or permutation.rejects(level)

    def bootstrap(self) -> draws.Resampling:
        """Flip the signs of the subjects' scores."""
        kinds, scores, statistics = zip(*self._scored_batches(), strict=True)
        mixture = Mixture.of(self._shares, kinds, [each.ranks for each in scores])
        flips = draws.sign_flips(scores, self._subjects.order, self._subjects.n_certain)
        return draws.Resampling("Bootstrap", mixture, np.concatenate(statistics), flips)

    def _scored_batches(self) -> Iterator[_Scored]:
        """Yield the batches. Those that an earlier call found are not found again."""
        for number, batch in enumerate(self._batches):
            if number == len(self._found):
                self._found.append(self._scored(batch))
            yield self._found[number]

    def _scored(self, batch: Batch) -> _Scored:
        """Give each alternative T = S'(U'U)^-1 S, from its total scores S and the subjects', U."""
        subjects = self._subjects
        pairs = list(zip(batch.columns(), self._multipliers, strict=True))
        totals = np.concatenate([each.dot(self._by_row * factor) for each, factor in pairs])
        totals = totals.reshape(-1, batch.count)
        columns = subjects.model.sample.columns(
            *(subjects.take_columns(each) * subjects.take(factor) for each, factor in pairs)
        )
        scores = RotatedScores.of(self._scorer(columns), batch.count)
        statistics = scores.chi_squared(totals)
        if self._is_capped:
            gram = subjects.model.normal_equations(columns)[0].reshape(totals.shape * 2)
            modelled = replace(scores, rotation=inverse_roots(np.einsum("sdtd->dst", gram)))
            statistics = np.minimum(statistics, modelled.chi_squared(totals))
        return _Scored(batch.kind, scores, statistics)

    def permutation(self) -> draws.Resampling | None:
        """Shuffle the modifiers among the subjects, if that can be done and is needed."""
        if not self._can_permute:
            return None
        null = self.null
        plain = replace(self.sample, linear=self.covariates)
        modifiers = skewness.subjects_modifiers(plain, null, self._terms, self._others)
        if not skewness.is_too_skewed(null, modifiers.T):
            return None
        spread = skewness.spread_of_scores(null, self._terms)
        residuals = null.errors / self.sample.clusters.expand(spread)
        return Permutation(
            null=null,
            terms=self._terms,
            allowed=self.allowed,
            batches=self._batches,
            residuals=residuals,
            modifiers=scale_rows(modifiers, spread),
        ).resampling(self._shares)

    @cached_property
    def _batches(self) -> list[Batch]:
        batches = []
        for number, kind in enumerate(self.kinds):
            count = max(each.count for each in kind) if self._shares[number] else 0
            for first in range(0, count, _BATCH):
                batches.append(Batch(number, kind, np.arange(first, min(first + _BATCH, count))))
        return batches

    @cached_property
    def _found(self) -> list[_Scored]:
        return []

    @cached_property
    def _multipliers(self) -> list[Floats]:
        multipliers = [term.multiplier for term in self._terms]
        if 0 in self.curves:
            return multipliers
        return [skewness.centred(self.null, each, self._others) for each in multipliers]

    @cached_property
    def _subjects(self) -> Subjects:
        return subjects_for(self.null, list(map(Term.times, self._terms, self._multipliers)))

    @cached_property
    def _scorer(self) -> Callable[[Columns], Floats]:
        return self._subjects.model.scorer(self._subjects.unshrunk_errors())

    @cached_property
    def _by_row(self) -> Floats:
        return self.null.unwhiten(self.null.errors)

    @cached_property
    def _is_capped(self) -> bool:
        """Skewed scores that cannot be permuted must stand out by the model's variance too."""
        multipliers = [term.multiplier for term in self._terms]
        return not self._can_permute and skewness.is_too_skewed(self.null, multipliers, least=1)

    @cached_property
    def _shares(self) -> Floats:
        return np.array([sum(each.share for each in kind) for kind in self.kinds])

    @property
    def _terms(self) -> list[Term]:
        return [self.sample.terms[number] for number in self.curves]

    @property
    def _others(self) -> list[Floats]:
        """The other modifiers (for a product, their lines too), to centre the tested ones on."""
        others = [
            term for number, term in enumerate(self.sample.terms) if number not in (0, *self.curves)
        ]
        return [*(term.multiplier for term in others), *lines_of_factors(self._terms, others)]

    @cached_property
    def _can_permute(self) -> bool:
        """Whether the tested modifiers are constant within subjects, and factors of no other."""
        others = [
            term for number, term in enumerate(self.sample.terms) if number not in self.curves
        ]
        for term in self._terms:
            is_factor = any(term.variables < other.variables for other in others)
            if is_factor or not self.sample.clusters.is_constant(term.multiplier):
                return False
        # Who is still at risk depends on the modifiers, so they cannot be shuffled.
        return 0 not in self.curves and not self.sample.family.is_survival
