"""Each cluster's joint slope and tests, as a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula.columns import whole_term
from fvicm_sm._inference.clusters.testing import ClusterTests
from fvicm_sm._inference.effects.scales import read_scale
from fvicm_sm._inference.effects.slopes import ExposureSlopes
from fvicm_sm._inference.effects.tables import normal_table
from fvicm_sm._inference.effects.trends import trend
from fvicm_sm._inference.pooling.imputations import Imputations
from fvicm_sm._inference.question import Cautions, EffectQuestion, Fits
from fvicm_sm._limits import one_of

_SLOPE = ["estimate", "se", "lower", "upper"]


@dataclass(frozen=True)
class ExposureClusters(EffectQuestion):
    """The clusters of a `curve`'s exposures, within any `classes`, with slopes `per` some step."""

    curve: int
    classes: Any = None
    per: str = "iqr"

    def of_fit(self, fitted: Fitted) -> pd.DataFrame:
        tests = self.tests([fitted])
        return self._table(tests, self._slopes(fitted, tests, self.alpha, self.is_ratio))

    def pooled(self, imputations: Imputations) -> pd.DataFrame:
        tests = self.tests(imputations.fits)
        tables = [self._slopes(fitted, tests, 0.05, False) for fitted in imputations.fits]
        return self._table(tests, imputations.pooled(tables, self.scale, self.alpha))

    def cautions(self, fitted: Fitted) -> Cautions:
        return ExposureSlopes(self.curve, self.per).cautions_for(fitted, self._is_added(fitted))

    def _is_added(self, fitted: Fitted) -> list[bool]:
        """Mark the columns that are plain numbers, and not part of a factor or a spline."""
        coding = fitted.design.encoder.exposures[self.curve]
        terms = [whole_term(each) for each in coding.terms]
        pairs = zip(terms, coding.is_numeric, strict=True)
        return [is_numeric and terms.count(term) == 1 for term, is_numeric in pairs]

    def tests(self, fits: Fits) -> ClusterTests:
        read_scale(fits[0].design, one_of("scale", self.scale, ("link", "ratio")))
        tests = ClusterTests(fits, self.curve, self.classes)
        if not tests.is_available:
            raise ValueError(
                "The tests of these clusters need the data, which remove_data() deleted. Fit the "
                "model again."
            )
        return tests

    def _slopes(
        self, fitted: Fitted, tests: ClusterTests, alpha: float, is_ratio: bool
    ) -> pd.DataFrame:
        """Add up the steps of a cluster's plain numbers. A lone binary factor has a step too."""
        found = trend(fitted, self.curve)
        steps = ExposureSlopes(self.curve, self.per).contrasts(fitted.design, found)[:-1]
        is_added = self._is_added(fitted)
        contrasts = []
        for cluster in tests.root.descend():
            columns = tests.exposures.columns_of(cluster.exposures)
            moved = [each for each in columns if is_added[each] or len(columns) == 1]
            contrasts.append(steps[moved].sum(axis=0) if moved else np.full(len(steps), np.nan))
        matrix = np.array(contrasts)
        se = np.sqrt(np.sum(matrix @ found.covariance * matrix, axis=1))
        return normal_table(matrix @ found.values, se, alpha, is_ratio, None)

    def _table(self, tests: ClusterTests, slopes: pd.DataFrame) -> pd.DataFrame:
        clusters = list(tests.root.descend())
        adjusted = tests.adjusted_pvalues()
        table = pd.DataFrame({"exposures": [each.exposures for each in clusters]})
        if self.classes:
            table["class"] = pd.Series([each.label for each in clusters], dtype=object)
        return table.join(slopes[_SLOPE]).assign(
            pvalue=[tests.pvalue(each) for each in clusters],
            adjusted_pvalue=[adjusted[each] for each in clusters],
        )
