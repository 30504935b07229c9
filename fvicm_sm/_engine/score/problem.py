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
from fvicm_sm._engine.score.alternatives import Alternatives
from fvicm_sm._engine.score.statistic import Mixture, RotatedScores, inverse_roots, pvalue_bound
from fvicm_sm._engine.subsample import Subjects, Subsample, subjects_for
from fvicm_sm._typing import Floats, Ints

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


class _Batch(NamedTuple):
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

    def _scored_batches(self) -> Iterator[_Batch]:
        """Yield the batches. Those that an earlier call found are not found again."""
        for number, (kind, which) in enumerate(self._batches):
            if number == len(self._found):
                self._found.append(self._scored(kind, which))
            yield self._found[number]

    def _scored(self, kind: int, which: Ints) -> _Batch:
        """Give each alternative T = S'(U'U)^-1 S, from its total scores S and the subjects', U."""
        subjects = self._subjects
        pairs = list(zip(self._functions(kind, which), self._multipliers, strict=True))
        totals = np.concatenate([each.dot(self._by_row * factor) for each, factor in pairs])
        totals = totals.reshape(-1, len(which))
        columns = subjects.model.sample.columns(
            *(subjects.take_columns(each) * subjects.take(factor) for each, factor in pairs)
        )
        scores = RotatedScores.of(self._scorer(columns), len(which))
        statistics = scores.chi_squared(totals)
        if self._is_capped:
            gram = subjects.model.normal_equations(columns)[0].reshape(totals.shape * 2)
            modelled = replace(scores, rotation=inverse_roots(np.einsum("sdtd->dst", gram)))
            statistics = np.minimum(statistics, modelled.chi_squared(totals))
        return _Batch(kind, scores, statistics)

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
        modifiers = scale_rows(modifiers, spread)
        subjects = subjects_for(null, [term.times(np.ones(len(residuals))) for term in self._terms])
        plain_models = [
            replace(subjects.model, nuisance=subjects.take_columns(each)) for each in self.allowed
        ]
        scorers = [each.scorer(subjects.take(residuals)) for each in plain_models]
        scores = []
        for kind, which in self._batches:
            pairs = zip(
                scorers, map(subjects.take_columns, self._functions(kind, which)), strict=True
            )
            scores.append([RotatedScores.of(scorer(each), len(which)) for scorer, each in pairs])
        ranks = [np.sum([each.ranks for each in batch], axis=0) for batch in scores]
        mixture = Mixture.of(self._shares, [kind for kind, _ in self._batches], ranks)
        by_modifier = list(zip(*scores, strict=True))
        if not isinstance(subjects, Subsample):
            shuffles = draws.permutations(modifiers, by_modifier, subjects.order)
            return draws.Resampling("Permutations", mixture, *shuffles)

        modifiers = draws.uncorrelated(modifiers)
        observed = self._pooled_statistics(modifiers, residuals, scores)
        in_order = modifiers[self.sample.scramble.order]
        draw = draws.sampled_permutations(in_order, by_modifier, subjects.order, subjects.chances)
        return draws.Resampling("Permutations", mixture, observed, draw)

    def _pooled_statistics(
        self, modifiers: Floats, residuals: Floats, scores: Sequence[Sequence[RotatedScores]]
    ) -> Floats:
        """Return the statistics, (A,), of all the subjects' scores times their `modifiers`."""
        null = self.null
        by_row = []
        for modifier, allowed in zip(modifiers.T, self.allowed, strict=True):
            plain = replace(null, nuisance=allowed)
            whitened = residuals * self.sample.clusters.expand(modifier)
            # A column less its regression on those allowed has the total that it has with these.
            by_row.append(null.unwhiten(whitened - plain.basis @ plain.basis.dot(whitened)))
        statistics = []
        for (kind, which), batch in zip(self._batches, scores, strict=True):
            totals = map(Columns.dot, self._functions(kind, which), by_row)
            pairs = zip(batch, totals, strict=True)
            each = [own.chi_squared(total.reshape(-1, len(which))) for own, total in pairs]
            statistics.append(np.sum(each, axis=0))
        return np.concatenate(statistics)

    @cached_property
    def _batches(self) -> list[tuple[int, Ints]]:
        """A kind's number and some of its alternatives' numbers, until all are listed."""
        batches: list[tuple[int, Ints]] = []
        for number, kind in enumerate(self.kinds):
            count = max(each.count for each in kind) if self._shares[number] else 0
            for first in range(0, count, _BATCH):
                batches.append((number, np.arange(first, min(first + _BATCH, count))))
        return batches

    def _functions(self, kind: int, which: Ints) -> list[Columns]:
        """Return each curve's columns for a batch."""
        return [each.columns(which) for each in self.kinds[kind]]

    @cached_property
    def _found(self) -> list[_Batch]:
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
        return 0 not in self.curves
