"""The permutation test, which shuffles modifiers that are constant within subjects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.sample import Term
from fvicm_sm._engine.score import draws
from fvicm_sm._engine.score.alternatives import Batch
from fvicm_sm._engine.score.statistic import Mixture, RotatedScores
from fvicm_sm._engine.subsample import Subjects, Subsample, subjects_for
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Permutation:
    """Shuffles of the subjects' `modifiers`, (N, L), one for each of the tested `terms`.

    A subject's scores are for the `batches` of alternatives, less what the `null` model `allowed`
    that term, and come from the whitened `residuals`, (n,).
    """

    null: Linearised
    terms: Sequence[Term]
    allowed: Sequence[Columns]
    batches: Sequence[Batch]
    residuals: Floats
    modifiers: Floats

    def resampling(self, shares: Floats) -> draws.Resampling:
        subjects = self._subjects
        ranks = [np.sum([each.ranks for each in batch], axis=0) for batch in self._scores]
        mixture = Mixture.of(shares, [batch.kind for batch in self.batches], ranks)
        by_modifier = list(zip(*self._scores, strict=True))
        if not isinstance(subjects, Subsample):
            observed, draw = draws.permutations(self.modifiers, by_modifier, subjects.order)
        else:
            modifiers = draws.uncorrelated(self.modifiers)
            observed = self._statistics_of_all(modifiers)
            pool = modifiers[self.null.sample.scramble.order]
            draw = draws.sampled_permutations(pool, by_modifier, subjects.order, subjects.chances)
        return draws.Resampling("Permutations", mixture, observed, draw)

    @cached_property
    def _subjects(self) -> Subjects:
        # Any subject may be dealt a large modifier, so its own does not count toward its chance.
        ones = np.ones(len(self.residuals))
        return subjects_for(self.null, [term.times(ones) for term in self.terms])

    @cached_property
    def _scores(self) -> list[list[RotatedScores]]:
        """By batch, and then by term."""
        subjects = self._subjects
        scorers = [self._scorer(each) for each in self.allowed]
        return [
            [
                RotatedScores.of(scorer(subjects.take_columns(columns)), batch.count)
                for scorer, columns in zip(scorers, batch.columns(), strict=True)
            ]
            for batch in self.batches
        ]

    def _scorer(self, allowed: Columns) -> Callable[[Columns], Floats]:
        subjects = self._subjects
        model = replace(subjects.model, nuisance=subjects.take_columns(allowed))
        return model.scorer(subjects.take(self.residuals))

    def _statistics_of_all(self, modifiers: Floats) -> Floats:
        """Return the statistics, (A,), from the total scores of all the subjects."""
        by_row = []
        for modifier, allowed in zip(modifiers.T, self.allowed, strict=True):
            basis = replace(self.null, nuisance=allowed).basis
            whitened = self.residuals * self.null.sample.clusters.expand(modifier)
            # Projecting the residuals gives the same totals as projecting each column would.
            by_row.append(self.null.unwhiten(whitened - basis @ basis.dot(whitened)))
        statistics = []
        for batch, scores in zip(self.batches, self._scores, strict=True):
            totals = map(Columns.dot, batch.columns(), by_row)
            pairs = zip(scores, totals, strict=True)
            each = [own.chi_squared(total.reshape(-1, batch.count)) for own, total in pairs]
            statistics.append(np.sum(each, axis=0))
        return np.concatenate(statistics)
