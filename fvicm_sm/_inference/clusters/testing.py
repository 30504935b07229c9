"""Test the clusters from the top down, with the familywise error rate held (Meinshausen 2008)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fvicm_sm._engine.score.draws import DEFAULT_DRAWS, DEFAULT_SEED
from fvicm_sm._engine.score.hypotheses import cluster_problem
from fvicm_sm._engine.score.statistic import NothingToTestError
from fvicm_sm._fitted.memory import cached
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula.columns import whole_term
from fvicm_sm._inference.clusters.classes import read_classes
from fvicm_sm._inference.clusters.tree import Cluster, Exposures
from fvicm_sm._inference.hypotheses.score import default_pvalue
from fvicm_sm._inference.pooling.rules import d2
from fvicm_sm._threads import one_blas_thread

# A summary can list fewer one by one, in under a third of a screen for each curve.
MANY_EXPOSURES = 10
# A joint test dilutes one exposure that acts alone. So a cluster's members, if uncorrelated, get
# this share of its level for their own tests. The more correlated they are, the less they could do
# with it, and the less they get.
_MEMBERS_SHARE = 0.5


@cached("cluster test")
@one_blas_thread()
def joint_pvalue(fitted: Fitted, curve: int, columns: tuple[int, ...]) -> float:
    """Test that a curve does not depend on these columns, with its other exposures held fixed."""
    of_all = default_pvalue(fitted, (curve,), "constant")
    order = fitted.design.scaling.terms[curve].order
    if len(columns) == len(order) or np.isnan(of_all):
        return of_all
    parameters = fitted.fit.parameters
    effects = fitted.fit.pilot or parameters.effects
    problem = cluster_problem(
        fitted.guard, curve, np.isin(order, columns), parameters.curves[curve], effects
    )
    try:
        return problem.test(DEFAULT_DRAWS, DEFAULT_SEED).pvalue
    except NothingToTestError:  # the data holds no evidence on them
        return 1.0


@dataclass(frozen=True)
class ClusterTests:
    """The tests of one `curve`'s clusters, in one fit or in the `fits` of several imputations."""

    fits: Sequence[Fitted]
    curve: int
    classes: Any = None

    @cached_property
    def exposures(self) -> Exposures:
        return Exposures.of([fitted.design for fitted in self.fits], self.curve)

    @cached_property
    def root(self) -> Cluster:
        return self.exposures.tree(read_classes(self.fits[0].design, self.curve, self.classes))

    @property
    def is_available(self) -> bool:
        """Whether the data is there, or else every test was kept."""
        return all(
            joint_pvalue.is_available(fitted, self.curve, self.exposures.columns_of(each.exposures))
            for fitted in self.fits
            for each in self.root.descend()
        )

    def pvalue(self, cluster: Cluster) -> float:
        return float(np.minimum(np.min(list(self._weighted_pvalues(cluster))), 1))

    def adjusted_pvalues(self) -> dict[Cluster, float]:
        """No cluster's is less than its parent's."""
        adjusted = {self.root: self.pvalue(self.root)}
        for parent in self.root.descend():
            for child in parent.children:
                own = self.pvalue(child) / self._share(child)
                adjusted[child] = float(np.clip(own, adjusted[parent], 1))
        return adjusted

    def smallest_significant(self, alpha: float) -> list[Cluster]:
        """Find the significant clusters that have no significant child, with the fewest tests."""

        def within(cluster: Cluster) -> list[Cluster]:
            level = alpha * self._share(cluster)
            if not any(each <= level for each in self._weighted_pvalues(cluster)):
                return []
            return [each for child in cluster.children for each in within(child)] or [cluster]

        return within(self.root)

    def _share(self, cluster: Cluster) -> float:
        return len(cluster.exposures) / len(self.root.exposures)

    def _weighted_pvalues(self, cluster: Cluster) -> Iterator[float]:
        """Yield the joint p-value and then each member's, over their shares (Bonferroni)."""
        names = cluster.exposures
        members = names if cluster.children else ()
        shares = {name: _MEMBERS_SHARE * self._tolerances[name] / len(names) for name in members}
        yield self._joint(names) / (1 - sum(shares.values()))
        for name, share in shares.items():
            if share:
                yield self._joint([name]) / share

    @cached_property
    def _tolerances(self) -> dict[str, float]:
        return {name: self.exposures.tolerance(name) for name in self.exposures.columns}

    def _joint(self, names: Sequence[str]) -> float:
        columns = self.exposures.columns_of(names)
        pvalues = np.array([joint_pvalue(fitted, self.curve, columns) for fitted in self.fits])
        return float(pvalues[0]) if len(pvalues) == 1 else d2(pvalues, len(columns))[2]


def curves_with_many_exposures(fitted: Fitted) -> list[int]:
    return [
        curve
        for curve, coding in enumerate(fitted.design.encoder.exposures)
        if len(set(map(whole_term, coding.terms))) >= MANY_EXPOSURES
    ]
