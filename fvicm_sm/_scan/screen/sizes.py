"""Effect sizes: a variant's main effect and linear interactions, with their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fvicm_sm._scan.screen import triangles
from fvicm_sm._scan.screen.baseline import Baseline
from fvicm_sm._scan.screen.relatives import Scores, Spread
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Sizes:
    """Turns sums over subjects, along the scores' axes, into estimates in the user's `units`.

    `root`, (k, k), whitens the mean information, and `unrelated` is the totals' covariance for
    each unit of it if no subjects are related. A subject's scores move the estimates in
    proportion to `pull`.
    """

    units: Floats
    root: Floats
    unrelated: Floats
    pull: Floats

    @classmethod
    def of(cls, baseline: Baseline, scores: Scores) -> "Sizes":
        axes, plain = scores.axes, baseline.estimated.scores @ scores.axes
        mean = baseline.information.mean(axis=0) * baseline.n_free
        root = triangles.whitener(axes.T @ mean @ axes)
        units, whitened = baseline.units @ axes, plain @ root
        return cls(units, root, whitened.T @ whitened, units @ root @ root.T)

    def covariance(self, information: Floats, own: Floats, spread: Spread) -> Floats:
        """Return the pooled covariance, widened to the variant's own where that is larger.

        `own`, (V, k), sums the squared pulls of the subjects, as a GEE's sandwich does. It allows
        for errors that grow with the genotype, and the pooled variance keeps it from collapsing.
        """
        root = np.linalg.cholesky(information)
        pulled = self.pull @ root
        pooled = np.sum(pulled @ self.unrelated * pulled, axis=2)
        scaled = self.units @ np.linalg.inv(root).swapaxes(1, 2) / spread.ratios[:, None, :]
        scaled *= np.sqrt(np.maximum(own / pooled, 1))[:, :, None]
        return scaled @ (self.root.T @ spread.covariance @ self.root) @ scaled.swapaxes(1, 2)


def size_columns(
    exposures: Sequence[str], estimates: Floats, covariance: Floats, with_covariances: bool
) -> dict[str, Floats]:
    """Name the estimates, (V, k), and the entries of their covariance, (V, k, k)."""
    columns = {}
    for at, name in enumerate(["main", *(f"interaction[{each}]" for each in exposures)]):
        columns[f"beta_{name}"] = estimates[:, at]
        columns[f"se_{name}"] = np.sqrt(covariance[:, at, at])
    for a, b in combinations(range(1 + len(exposures)), 2) if with_covariances else ():
        name = (
            f"cov[{exposures[a - 1]}:{exposures[b - 1]}]" if a else f"cov_main[{exposures[b - 1]}]"
        )
        columns[name] = covariance[:, a, b]
    return columns
