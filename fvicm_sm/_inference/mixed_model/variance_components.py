"""ML and REML for y = X b + sum of Z_l b_l + (subject's intercept) + e.

Variances are held as ratios to the residual variance, the subjects' last. The rows
enter only through cross products, so the search does not depend on their number.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import join
from fvicm_sm._typing import Floats, Ints

_MAX_SWEEPS = 200
_FINER_GRIDS = (np.linspace(-1, 1, 9), np.linspace(-0.03, 0.03, 5))


@dataclass(frozen=True)
class MixedFit:
    """`variances` are those of each Z_l's effects, the subjects' and the residuals'.

    `effects` holds the BLUPs of each Z_l, and then the subjects'.
    """

    loglik: float
    fixed: Floats
    covariance: Floats
    variances: Floats
    effects: list[Floats]
    converged: bool


@dataclass(frozen=True)
class _Profile:
    """Cross products of [Z, X, y] `within` subjects, and `between` those of each size.

    `owner` gives the component of each column of Z.
    """

    within: Floats
    between: Floats
    sizes: Ints
    counts: Ints
    owner: Ints
    reml: bool

    @classmethod
    def of(cls, columns: Floats, clusters: Clusters, owner: Ints, reml: bool) -> "_Profile":
        means = clusters.mean(columns)
        centred = columns - clusters.expand(means)
        sizes, firsts, counts = np.unique(clusters.sizes, return_index=True, return_counts=True)
        runs = zip(sizes, np.split(means, firsts[1:]), strict=True)
        between = [size * run.T @ run for size, run in runs]
        return cls(
            within=centred.T @ centred,
            between=np.array(between),
            sizes=sizes,
            counts=counts,
            owner=owner,
            reml=reml,
        )

    @property
    def df(self) -> int:
        n_fixed = len(self.within) - len(self.owner) - 1
        n_rows = int(self.sizes @ self.counts)
        return n_rows - n_fixed if self.reml else n_rows

    def factor(self, ratios: Floats) -> Floats:
        """Return the Cholesky factor of the mixed model equations, for each row of `ratios`."""
        size = len(self.within)
        random = np.arange(len(self.owner))
        shrinkage = 1 / (1 + ratios[:, -1:] * self.sizes)
        gram = self.within + (shrinkage @ self.between.reshape(-1, size**2)).reshape(-1, size, size)
        scale = np.ones((len(ratios), size))
        scale[:, random] = np.sqrt(ratios[:, self.owner])
        gram *= scale[:, None] * scale[:, :, None]
        gram[:, random, random] += 1
        return np.linalg.cholesky(gram)

    def deviance(self, ratios: Floats) -> Floats:
        """Return -2 times the profiled log-likelihood, for each row of `ratios`."""
        logs = 2 * np.log(np.einsum("bkk->bk", self.factor(ratios)))
        determinant = logs[:, : -1 if self.reml else len(self.owner)].sum(axis=1)
        determinant += np.log1p(ratios[:, -1:] * self.sizes) @ self.counts
        return determinant + self.df * (logs[:, -1] + np.log(2 * np.pi / self.df) + 1)


def fit_mixed(
    outcome: Floats, fixed: Floats, random: Sequence[Floats], clusters: Clusters, reml: bool
) -> MixedFit:
    basis, triangle = linalg.qr(fixed, mode="economic")
    least_squares = outcome @ basis
    columns = join(*random, basis, outcome - basis @ least_squares)
    owner = np.repeat(np.arange(len(random)), [block.shape[1] for block in random])
    profile = _Profile.of(columns, clusters, owner, reml)
    grids = [np.geomspace(1e-3, 1e11, 29) / np.sum(block**2) for block in random]
    # Subjects with one row each cannot tell their own variance from the residual's.
    has_repeats = clusters.sizes[-1] > 1
    grids.append(np.geomspace(1e-4, 1e6, 21) if has_repeats else np.zeros(21))
    ratios, converged = _search(profile, grids)

    factor = profile.factor(ratios[None])[0]
    n_random = len(owner)
    variance = factor[-1, -1] ** 2 / profile.df
    solution = linalg.solve_triangular(factor[:-1, :-1].T, factor[-1, :-1])
    solution[:n_random] *= np.sqrt(ratios[owner])
    totals = clusters.sum(columns[:, -1] - columns[:, :-1] @ solution)
    root = np.linalg.inv(factor[n_random:-1, n_random:-1].T @ triangle)
    # REML's determinant was that of the orthonormal basis, and not of X itself.
    correction = np.log(np.abs(triangle.diagonal())).sum() if reml else 0.0
    return MixedFit(
        loglik=float(-profile.deviance(ratios[None])[0] / 2 - correction),
        fixed=linalg.solve_triangular(triangle, solution[n_random:] + least_squares),
        covariance=variance * root @ root.T,
        variances=variance * np.append(ratios, 1),
        effects=[
            *(solution[:n_random][owner == component] for component in range(len(random))),
            totals * ratios[-1] / (1 + ratios[-1] * clusters.sizes),
        ],
        converged=converged,
    )


def _search(profile: _Profile, grids: Sequence[Floats]) -> tuple[Floats, bool]:
    """Minimise by coordinate descent, each time over a whole grid: there are often two modes."""
    starts = np.array([[0.0 for _ in grids], [grid[-7] for grid in grids]])
    for ratios in starts:
        for component in reversed(range(len(grids))):
            ratios[component] = _best_ratio(
                profile, ratios, component, grids[component], refine=False
            )
    deviances = profile.deviance(starts)
    ratios = starts[deviances.argmin()]
    deviance = deviances.min()
    for _ in range(_MAX_SWEEPS):
        for component in reversed(range(len(grids))):
            ratios[component] = _best_ratio(
                profile, ratios, component, grids[component], refine=True
            )
        previous = deviance
        deviance = profile.deviance(ratios[None])[0]
        if previous - deviance < 1e-8:
            return ratios, True
    return ratios, False


def _best_ratio(
    profile: _Profile, ratios: Floats, component: int, grid: Floats, refine: bool
) -> float:
    def deviance(values: Floats) -> Floats:
        trials = np.tile(ratios, (len(values), 1))
        trials[:, component] = values
        return profile.deviance(trials)

    values = np.concatenate([[0.0], grid])
    deviances = deviance(values)
    best = float(values[deviances.argmin()])
    lowest = deviances.min()
    if not refine or not grid.any():
        return best
    # Refine every dip, since a grid can misjudge two that are nearly level.
    padded = np.concatenate([deviances, [np.inf]])
    for dip in 1 + np.flatnonzero((padded[1:-1] < padded[:-2]) & (padded[1:-1] <= padded[2:])):
        ratio, value = _refine(deviance, np.log(values[dip]), np.log(grid[1] / grid[0]))
        if value < lowest:
            best = ratio
            lowest = value
    return best


def _refine(
    deviance: Callable[[Floats], Floats], centre: float, width: float
) -> tuple[float, float]:
    """Minimise over the log ratio by successive parabolic interpolation, on ever finer grids.

    A grid costs little more than one point, so this is quicker than Brent's method.
    """
    for offsets in _FINER_GRIDS:
        logs = centre + width * offsets
        values = deviance(np.exp(logs))
        middle = min(max(int(values.argmin()), 1), len(logs) - 2)
        left, low, right = values[middle - 1 : middle + 2]
        shift = (left - right) / max(2 * (left + right - 2 * low), abs(left - right), 1e-300)
        centre = logs[middle] + shift * (logs[1] - logs[0])
    return float(np.exp(centre)), float(values.min())
