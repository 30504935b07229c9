"""Choose the exposure that most needs a shape of its own, and the shape.

Each candidate is fitted by linear steps from the fit, with the rest of the model for a nuisance.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT, inverse_root, join, scale_rows
from fvicm_sm._engine.algebra.polynomials import polynomial_within_budget
from fvicm_sm._engine.correlation import Correlation
from fvicm_sm._engine.estimation.guard import LARGEST_POLYNOMIAL
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.subsample import Subjects, subjects_for
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.checks import score
from fvicm_sm._inference.checks.remedies import SPLINE_DF, Remedy
from fvicm_sm._typing import Bools, Floats

# With fewer distinct values than this for each of its columns, the knots of bs() can coincide.
_VALUES_PER_COLUMN = 2


@dataclass(frozen=True)
class OwnShapes:
    """The candidates for one `curve`, beside the `rest` of the model.

    Their columns have the fitted rows, or a subsample's, and under those some further `points` of
    raw exposures.
    """

    fitted: Fitted
    curve: int
    rest: Linearised
    points: Floats

    def best(self) -> tuple[Remedy, Floats]:
        """Return the best remedy, and the curve's values at the points under it."""
        remedy, columns = min(self._candidates(), key=lambda each: self._criterion(each[1]))
        root, rotated = self._regress(self._model, columns)
        return remedy, columns[self._n_rows :] @ root @ rotated

    def _candidates(self) -> Iterator[tuple[Remedy, Floats]]:
        """Give each exposure each shape, beside an index that is straight or else bends."""
        exposures = self._exposures
        lines = join(np.ones(len(exposures)), exposures)
        for name, own in score.exposure_columns(self.fitted, self.curve).items():
            yield Remedy(name, "line"), self._with_index(exposures[:, own], ~own)
            values = exposures[:, own.argmax()]
            n_values = (
                len(np.unique(values)) if score.is_number(self.fitted, self.curve, own) else 0
            )
            if n_values > 2:
                yield Remedy(name, "square"), join(lines, values**2)
                yield Remedy(name, "square"), self._with_index(values**2, np.ones_like(own))
            if n_values > _VALUES_PER_COLUMN * SPLINE_DF:
                spline = self._spline(values)
                yield Remedy(name, "spline"), join(lines, spline)
                yield Remedy(name, "spline"), self._with_index(spline, ~own)

    def _with_index(self, own: Floats, is_in_index: Bools) -> Floats:
        """Put a spline of an index beside `own`, after a Gauss-Newton step for its loadings."""
        exposures = self._exposures[:, is_in_index]
        loadings = self._loadings[is_in_index]
        is_free = np.arange(len(loadings)) != np.abs(loadings).argmax()
        turns = scale_rows(exposures[:, is_free], self._slope)
        root, rotated = self._regress(
            self._model, join(turns, own, self._spline(exposures @ loadings))
        )
        loadings[is_free] += (root @ rotated)[: is_free.sum()]
        return join(own, self._spline(exposures @ loadings))

    def _spline(self, values: Floats) -> Floats:
        return self._spline_basis(values[: self._n_rows])(values)

    def _spline_basis(self, observed: Floats) -> Callable[[Floats], Floats]:
        unit = observed.std() + NOTHING_LEFT
        spline = score.spline_of(self.fitted, observed / unit)
        return lambda values: spline.basis(values / unit)

    def _regress(self, rest: Linearised, columns: Floats) -> tuple[Floats, Floats]:
        """Return W, which makes a curve's columns orthonormal, and their coefficients then."""
        gram, cross = rest.normal_equations(self._in_model(columns))
        root = inverse_root(gram, NOTHING_LEFT)
        return root, cross @ root

    def _criterion(self, columns: Floats) -> float:
        """Return a BIC that counts parameters as QIC does, by the variance of their scores."""
        root, rotated = self._regress(self._under_independence, columns)
        scores = self._scorer(self._in_model(columns)) @ root
        return float(
            np.log(self.fitted.design.counts.subjects) * np.sum(scores**2) - rotated @ rotated
        )

    def _in_model(self, columns: Floats) -> Columns:
        return self._model.sample.columns(columns[: self._n_rows]) * self._subjects.take(
            self._multiplier
        )

    @property
    def _n_rows(self) -> int:
        return len(self._subjects.model.eta)

    @cached_property
    def _subjects(self) -> Subjects:
        term = self.rest.sample.terms[self.curve]
        return subjects_for(self.rest, [term.times(self._multiplier)])

    @cached_property
    def _model(self) -> Linearised:
        return self._subjects.calibrated(self._span)

    @cached_property
    def _span(self) -> Columns:
        """Columns for all the rows that nearly span every candidate."""
        sample = self.rest.sample
        exposures = score.standardised_exposures(self.fitted, self.curve)
        polynomial = polynomial_within_budget(exposures.shape[1], LARGEST_POLYNOMIAL)
        splines = [
            Columns.apply(sample.clusters, self._spline_basis(self._subjects.take(each)), each)
            for each in exposures.T
        ]
        flexible = score.flexible_curve(self.fitted, self.curve)
        powers = Columns.apply(sample.clusters, polynomial, exposures)
        return sample.columns(flexible, powers, *splines) * self._multiplier

    @cached_property
    def _multiplier(self) -> Floats:
        return score.tested_multiplier(self.fitted, self.curve)

    @cached_property
    def _exposures(self) -> Floats:
        design = self.fitted.design
        observed = design.expand(design.observations.matrices.exposures[self.curve])
        raw = np.vstack([self._subjects.take(observed), self.points])
        return score.standardised_exposures(self.fitted, self.curve, raw)

    @cached_property
    def _loadings(self) -> Floats:
        """The fit's, for the standardised exposures."""
        rotation = self.fitted.design.scaling.terms[self.curve].rotation
        return rotation @ self.fitted.fit.parameters.curves[self.curve].loadings

    @cached_property
    def _slope(self) -> Floats:
        return self.fitted.fit.parameters.curves[self.curve](self._exposures @ self._loadings, 1)

    @cached_property
    def _under_independence(self) -> Linearised:
        """A working correlation would favour a remedy that fits within subjects alone."""
        if not self.rest.sample.has_neighbours:
            return self._model
        whole = replace(self.rest, correlation=Correlation())
        return replace(self._subjects, whole=whole).calibrated(self._span)

    @cached_property
    def _scorer(self) -> Callable[[Columns], Floats]:
        rest = self._under_independence
        flexible = score.flexible_curve(self.fitted, self.curve) * self._multiplier
        return rest.scorer(rest.with_nuisance(self._subjects.take_columns(flexible)).errors)
