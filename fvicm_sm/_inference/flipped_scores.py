"""One set of tested columns under the bootstrap's draws.

A draw flips each subject's residuals by a sign v_i and projects the nuisance columns Q
out again. Subject i's score U_i then becomes v_i U_i - K_i c, where K_i is its block of
(tested columns)' Q and c = Q' (v residuals). Nothing in a draw touches the rows.

A bound decides most draws, and single precision nearly all the rest. Double precision
decides those that are left, so the shortcuts never change a p-value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from fvicm_sm._engine.linalg import combine, inverse_root, row_dots, scale_rows
from fvicm_sm._inference.null_model import NullModel
from fvicm_sm._inference.signs import Signs
from fvicm_sm._typing import Bools, Floats, Ints

# Far above the error of single precision, in a sum of terms whose squares add up to 1.
_SINGLE_ERROR = 1e-4


@dataclass(frozen=True)
class Draws:
    """A batch of `signs`, and each one's c in single precision: `shifts`, (draws, m).

    `nuisance_scores`, (N, m), give c from the signs.
    """

    signs: Signs
    shifts: Floats
    nuisance_scores: Floats


@dataclass(frozen=True)
class FlippedScores:
    """The subjects' `scores` for t columns, (t, N), rotated so that U'U = I.

    `coupling` works out K, (t, m, N). `kept` is K in single precision, unless the sample is too
    big for that. c' `reach` c is the squared Frobenius norm of K c. `modelled` is the statistic
    with the working model's variance in the place of U'U.
    """

    scores: Floats
    coupling: Callable[[], Floats]
    kept: Floats | None
    reach: Floats
    modelled: float

    @classmethod
    def of(
        cls, null: NullModel, columns: Callable[[], Floats], order: Ints, keep: bool
    ) -> "FlippedScores":
        """`order` lists the subjects as the signs do."""
        clusters, tested = null.sample.clusters, null.new_part(columns())
        scores = clusters.sum(scale_rows(tested, null.residuals))
        rotation = inverse_root(scores.T @ scores, 1e-10)

        def couple(tested: Floats) -> Floats:
            blocks = clusters.cross(combine(tested, rotation), null.nuisance)
            return blocks.take(order, axis=0).transpose(1, 2, 0)

        coupling = couple(tested)
        stacked = coupling.transpose(2, 0, 1).reshape(-1, coupling.shape[1])
        return cls(
            rotation.T @ scores[order].T,
            lambda: couple(null.new_part(columns())),
            np.ascontiguousarray(coupling, np.float32) if keep else None,
            stacked.T @ stacked,
            float(np.sum(scores.sum(axis=0) ** 2)),
        )

    @property
    def statistic(self) -> float:
        return float(np.sum(self.scores.sum(axis=1) ** 2))

    def may_reach(self, level: float, lengths: Floats, shift_lengths: Floats) -> Bools:
        """Rule out draws quickly, from the lengths of their totals and of their c alone."""
        most = np.sqrt(np.linalg.norm(self.reach)) * shift_lengths + _SINGLE_ERROR
        return lengths + _SINGLE_ERROR >= np.sqrt(level) * (1 - most)

    def limits(self, lengths: Floats, shifts: Floats) -> tuple[Floats, Floats]:
        """Bound the statistics of draws whose totals have these `lengths`.

        Projection moves the singular values of U, all 1, by no more than |K c|.
        """
        slack = self._slack(shifts)
        least = np.maximum(lengths - _SINGLE_ERROR, 0) / (1 + slack)
        most = (lengths + _SINGLE_ERROR) / np.maximum(1 - slack, 1e-30)
        return least**2, most**2

    def reaches(self, level: float, totals: Floats, draws: Draws, which: Ints) -> Bools:
        """Tell which of these draws have a statistic of at least `level`.

        `totals`, (which, t), are their sums of the scores, in single precision.
        """
        coupling, shifts = cache(self.coupling), draws.shifts[which]
        single = coupling().astype(np.float32) if self.kept is None else self.kept
        statistics, lengths = self._statistics(single, totals, shifts, draws.signs, which)
        error = _SINGLE_ERROR * (((1 + self._slack(shifts)) * lengths) ** 2 + lengths)
        (close,) = np.nonzero(np.abs(statistics - level) <= error)
        if len(close):
            which = which[close]
            statistics[close], _ = self._statistics(
                coupling(),
                draws.signs.times(self.scores.T, which),
                draws.signs.times(draws.nuisance_scores, which),
                draws.signs,
                which,
            )
        return statistics >= level

    def _slack(self, shifts: Floats) -> Floats:
        """Return |K c| for each draw, rounded up."""
        squares = np.einsum("bm,bm->b", shifts @ self.reach.astype(shifts.dtype), shifts)
        return np.sqrt(np.abs(squares), dtype=float) * (1 + _SINGLE_ERROR) + _SINGLE_ERROR

    def _statistics(
        self, coupling: Floats, totals: Floats, shifts: Floats, signs: Signs, which: Ints
    ) -> tuple[Floats, Floats]:
        """Return each draw's total' V^-1 total, and the length of V^-1 total, where V = U'U."""
        observed, width = self.scores.astype(coupling.dtype), len(self.scores)
        variances = np.empty((len(which), width, width))
        step = max(2**17 // observed.size, 48)  # what fits the processor's cache
        for first in range(0, len(which), step):
            some = slice(first, first + step)
            scores, flips = shifts[some] @ coupling, signs[which[some]]
            for at, own in enumerate(scores):
                own -= flips * observed[at]
                for other in range(at + 1):
                    products = row_dots(own, scores[other])
                    variances[some, at, other] = variances[some, other, at] = products
        solved = np.linalg.solve(variances + 1e-12 * np.eye(width), totals[..., None])[..., 0]
        return np.einsum("bt,bt->b", totals, solved), np.sqrt(np.einsum("bt,bt->b", solved, solved))
