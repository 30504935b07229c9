"""Effect sizes: a variant's main effect and linear interactions, with their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fvicm_sm._scan.screen import triangles
from fvicm_sm._scan.screen.baseline import Baseline
from fvicm_sm._scan.screen.relatives import SubjectScores, TotalsVariance
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class EffectSizes:
    """Turns sums over subjects, along the scores' axes, into estimates in the user's `units`.

    `root`, (k, k), whitens the mean information, and `unrelated` is the totals' covariance for
    each unit of it if no subjects are related. `influence` turns a subject's scores into its
    influence on the estimates.
    """

    units: Floats
    root: Floats
    unrelated: Floats
    influence: Floats

    @classmethod
    def of(cls, baseline: Baseline, scores: SubjectScores) -> "EffectSizes":
        axes = scores.axes
        plain = baseline.estimated.scores @ scores.axes
        mean = baseline.information.mean(axis=0) * baseline.n_free
        root = triangles.whitener(axes.T @ mean @ axes)
        units = baseline.units @ axes
        whitened = plain @ root
        return cls(units, root, whitened.T @ whitened, units @ root @ root.T)

    def covariance(self, information: Floats, own: Floats, spread: TotalsVariance) -> Floats:
        """Return the pooled covariance, widened to the variant's own where that is larger.

        `own`, (V, k), sums the subjects' squared influences, as a GEE's sandwich does. It allows
        for errors that grow with the genotype, and the pooled variance keeps it from collapsing.
        """
        root = np.linalg.cholesky(information)
        influence = self.influence @ root
        pooled = np.sum(influence @ self.unrelated * influence, axis=2)
        scaled = self.units @ np.linalg.inv(root).swapaxes(1, 2) / spread.ratios[:, None, :]
        scaled *= np.sqrt(np.maximum(own / pooled, 1))[:, :, None]
        return scaled @ (self.root.T @ spread.covariance @ self.root) @ scaled.swapaxes(1, 2)


@dataclass(frozen=True)
class SizeNames:
    """The table's names for the effect sizes: G's own, and with `exposures` and `covariates`."""

    exposures: Sequence[str]
    covariates: Sequence[str] = ()

    @property
    def terms(self) -> list[str]:
        return [
            "main",
            *(f"interaction[{each}]" for each in self.exposures),
            *(f"covariate[{each}]" for each in self.covariates),
        ]

    def covariance(self, first: int, second: int) -> str:
        """Name the covariance of two terms, which are given by their numbers."""
        slopes = ["", *self.exposures, *self.covariates]
        return f"cov[{slopes[first]}:{slopes[second]}]" if first else f"cov_main[{slopes[second]}]"

    def columns(self, estimates: Floats, covariance: Floats, in_full: bool) -> dict[str, Floats]:
        """Name the estimates, (V, k), and the entries of their covariance, (V, k, k)."""
        columns = {}
        for position, name in enumerate(self.terms):
            columns[f"beta_{name}"] = estimates[:, position]
            columns[f"se_{name}"] = np.sqrt(covariance[:, position, position])
        if in_full:
            for a, b in combinations(range(len(self.terms)), 2):
                columns[self.covariance(a, b)] = covariance[:, a, b]
        return columns
