"""Give a score test the null distribution that its data can support."""

from collections.abc import Iterator, Sequence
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
        batches = []
        for batch in self._scored_batches():
            batches.append(batch)
            count = max(each.count for each in self.kinds[batch.kind])
            prior = self._shares[batch.kind] / self._shares.sum() / count
            bound = pvalue_bound(prior, batch.scores.ranks, batch.statistics)
            if draws.surely_rejects(bound, level):
                break
        else:
            if not self.bootstrap(batches).rejects(level):
                return False
        permutation = self.permutation()
        return permutation is None or permutation.rejects(level)

    def bootstrap(self, batches: Sequence[_Batch] = ()) -> draws.Resampling:
        """Flip the signs of the subjects' scores."""
        kinds, scores, statistics = zip(*batches or self._scored_batches(), strict=True)
        mixture = Mixture.of(self._shares, kinds, [each.ranks for each in scores])
        flips = draws.sign_flips(scores, draws.subject_order(self.sample))
        return draws.Resampling("Bootstrap", mixture, np.concatenate(statistics), flips)

    def _scored_batches(self) -> Iterator[_Batch]:
        """Give each alternative T = S'(U'U)^-1 S, from its total scores S and the subjects', U."""
        null = self.null
        multipliers = [term.multiplier for term in self._terms]
        # Skewed scores that cannot be permuted must stand out by the model's variance too.
        is_capped = not self._can_permute and skewness.is_too_skewed(null, multipliers, least=1)
        if 0 not in self.curves:
            multipliers = [skewness.centred(null, each, self._others) for each in multipliers]
        scorer = null.scorer(null.unshrunk_errors())
        by_row = null.unwhiten(null.errors)
        for kind, count, functions in self._batches():
            columns = self.sample.columns(*map(Columns.__mul__, functions, multipliers))
            totals = columns.dot(by_row).reshape(-1, count)
            scores = RotatedScores.of(scorer(columns), count)
            statistics = scores.chi_squared(totals)
            if is_capped:
                gram = null.normal_equations(columns)[0].reshape(totals.shape * 2)
                modelled = replace(scores, rotation=inverse_roots(np.einsum("sdtd->dst", gram)))
                statistics = np.minimum(statistics, modelled.chi_squared(totals))
            yield _Batch(kind, scores, statistics)

    def permutation(self) -> draws.Resampling | None:
        """Shuffle the modifiers among the subjects, if that can be done and is needed."""
        if not self._can_permute:
            return None
        plain = replace(self.sample, linear=self.covariates)
        modifiers = skewness.subjects_modifiers(plain, self.null, self._terms, self._others)
        if not skewness.is_too_skewed(self.null, modifiers.T):
            return None
        spread = skewness.spread_of_scores(self.null, self._terms)
        residuals = self.null.errors / self.sample.clusters.expand(spread)
        scorers = [replace(self.null, nuisance=each).scorer(residuals) for each in self.allowed]
        kinds = []
        scores = []
        for kind, count, functions in self._batches():
            pairs = zip(scorers, functions, strict=True)
            scores.append([RotatedScores.of(scorer(columns), count) for scorer, columns in pairs])
            kinds.append(kind)
        ranks = [np.sum([each.ranks for each in batch], axis=0) for batch in scores]
        by_modifier = list(zip(*scores, strict=True))
        order = draws.subject_order(self.sample)
        shuffles = draws.permutations(scale_rows(modifiers, spread), by_modifier, order)
        return draws.Resampling("Permutations", Mixture.of(self._shares, kinds, ranks), *shuffles)

    def _batches(self) -> Iterator[tuple[int, int, list[Columns]]]:
        """Yield a kind's number, a count of its alternatives, and each curve's columns for them."""
        for number, kind in enumerate(self.kinds):
            count = max(each.count for each in kind) if self._shares[number] else 0
            for first in range(0, count, _BATCH):
                which = np.arange(first, min(first + _BATCH, count))
                yield number, len(which), [each.columns(which) for each in kind]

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
