"""The weighted subsample from which a large sample's score variances are estimated.

Each subject has a chance in proportion to the size of its scores, and counts 1 / chance times
(Horvitz and Thompson 1952). So rare events, few carriers and outlying exposures are all drawn.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.clusters import Selection
from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import TINY, inverse, row_dots
from fvicm_sm._engine.linearised import Inherited, Linearised, unshrunk
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._typing import Floats, Ints

# So many subjects give a score's SD to within about 1%, and so many rows do as much for its
# regression on the largest guard.
_LEAST_SUBJECTS = 8_000
_LEAST_ROWS = 20_000
# Each pass hands on what the certain subjects had over. A few leave next to nothing.
_CAPPING_PASSES = 5


@dataclass(frozen=True)
class Subjects:
    """The subjects of a `whole` model that its scores' variances come from: here, all of them."""

    whole: Linearised

    @property
    def model(self) -> Linearised:
        """The model on their rows. Its Gram matrices estimate the whole model's."""
        return self.whole

    @property
    def order(self) -> Ints:
        """An order of them that their ids do not change."""
        return subject_order(self.whole.sample)

    @property
    def n_certain(self) -> int:
        """How many of them stand only for themselves."""
        return len(self.whole.sample.clusters)

    def take(self, values: Floats) -> Floats:
        """Return their rows of a vector or matrix."""
        return values

    def take_columns(self, columns: Columns) -> Columns:
        return columns

    def unshrunk_errors(self) -> Floats:
        return unshrunk(self.whole.errors, self.whole.basis)

    def calibrated(self, columns: Columns) -> Linearised:
        """Return a model of them that stands in for the whole, in any fit within these columns."""
        return self.whole


@dataclass(frozen=True)
class Subsample(Subjects):
    """A `selection` of m subjects, which were drawn with these `chances`, (m,).

    Its model's rows weigh 1 / chance, but the errors keep their size. So a subject's score is its
    own over the root of its chance, and the scores' squares estimate the whole sum.
    """

    selection: Selection
    chances: Floats

    @cached_property
    def model(self) -> Linearised:
        whole = self.whole
        inherited = whole.inherited
        if inherited:
            dfbeta = inherited.dfbeta[self.selection.subjects] / np.sqrt(self.chances)[:, None]
            inherited = Inherited(self.take_columns(inherited.columns), dfbeta)
        return replace(
            whole,
            sample=whole.sample.take(self.selection),
            eta=self.take(whole.eta),
            deviation=self.take(whole.deviation) * self._root_chances,
            nuisance=whole.nuisance and self.take_columns(whole.nuisance),
            inherited=inherited,
        )

    @property
    def order(self) -> Ints:
        return np.argsort(self.whole.sample.scramble.hashes[self.selection.subjects])

    @property
    def n_certain(self) -> int:
        return int(np.count_nonzero(self.chances == 1))

    def take(self, values: Floats) -> Floats:
        return values[self.selection.rows]

    def take_columns(self, columns: Columns) -> Columns:
        return columns.take(self.selection)

    def unshrunk_errors(self) -> Floats:
        return unshrunk(self.take(self.whole.errors), self.model.basis * self._root_chances)

    def calibrated(self, columns: Columns) -> Linearised:
        """Adjust the residuals to give all subjects' total scores, as a survey is calibrated.

        They are weighted first. Else, as large ones are likelier drawn, they would not be centred.
        """
        whole = self.whole
        model = self.model
        residuals = whole.remainder(whole.residuals(whole.eta))
        totals = columns.dot(whole.solve(residuals) * whole.root_weights)
        own = self.take_columns(columns) * model.root_weights
        residuals = self.take(residuals) / self._root_chances
        gram = model.gram(own.beside(residuals))
        residuals = residuals + own @ (inverse(gram[:-1, :-1]) @ (totals - gram[:-1, -1]))
        outcome = model.sample.family.mean(model.eta) + model.deviation * residuals
        return replace(model, sample=replace(model.sample, outcome=outcome), chances=self.chances)

    @property
    def _root_chances(self) -> Floats:
        return self.selection.clusters.expand(np.sqrt(self.chances))


def subjects_for(model: Linearised, terms: Sequence[Term]) -> Subjects:
    """Return the subjects for the scores of functions of these terms: all, unless they are many."""
    return subsample_for(model, terms) if model.sample.is_large else Subjects(model)


def subsample_for(model: Linearised, terms: Sequence[Term]) -> Subsample:
    """Draw half for the size of their scores, and half for their leverage in the nuisance."""
    sample = model.sample
    clusters = sample.clusters
    count = max(_LEAST_SUBJECTS, _LEAST_ROWS * len(clusters) / len(sample.outcome))
    weights = model.root_weights**2
    reach = np.sum([_squared_size(term) for term in terms], axis=0)
    leverage = model.rough_leverage
    for_regression = weights * reach / (weights @ reach) + leverage / (leverage.sum() + TINY)
    sizes = (weights * reach * model.errors**2, for_regression + 1 / len(leverage))
    chances = np.sum([_chances(clusters.sum(each), count / 2) for each in sizes], axis=0)
    chances = np.minimum(chances, 1)
    subjects = _systematic_draw(chances, sample.scramble.order)
    return Subsample(model, Selection(clusters, subjects), chances[subjects])


def _squared_size(term: Term) -> Floats:
    """Return about the square of a quadratic of the exposures, times the multiplier."""
    length = 1 + row_dots(term.exposures, term.exposures) / term.size
    return (term.multiplier * length) ** 2


def _chances(sizes: Floats, count: float) -> Floats:
    """Return chances in proportion to the sizes, but at most 1, that add up to about `count`."""
    is_certain = np.zeros(len(sizes), dtype=bool)
    for _ in range(_CAPPING_PASSES):
        chances = sizes * ((count - is_certain.sum()) / (sizes @ ~is_certain + TINY))
        is_certain |= chances >= 1
    return np.where(is_certain, 1, chances)


def _systematic_draw(chances: Floats, order: Ints) -> Ints:
    """Add up the chances in this order, and draw a subject each time the sum passes a whole number.

    Unlike independent draws by a hash, this takes its due share of subjects who are identical.
    """
    passed = np.floor(np.cumsum(chances[order]) + 0.5)
    return np.sort(order[np.diff(passed, prepend=0) > 0])


def subject_order(sample: Sample) -> Ints:
    """Sort the subjects by their standardised data, so that draws do not depend on their ids."""
    if sample.is_large:  # where the sizes below would have ties
        return sample.scramble.order
    size = ((sample.outcome - sample.outcome.mean()) / sample.outcome.std()) ** 2
    size += np.sqrt(2) * np.einsum("np,np->n", *[sample.terms[0].exposures] * 2)
    return np.argsort(sample.clusters.sum(size).round(6), kind="stable")
