"""The meta-analysis's own tests, against regressions of the cohorts' pooled rows and SciPy."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from fvicm_sm._meta.pooling import CohortResults, combined_tests, main_statistic

SIZES = np.array([100, 400, 1600])
BENDS = np.array([2.5, -0.4, 1.1])
P_EFFECT = np.array([0.01, 0.2, 0.04])
P_INTERACTION = np.array([0.03, 0.5, 0.02])


@pytest.fixture(scope="module")
def cohorts():
    """Each cohort's effect of G on its centred exposures, with errors of variance 1."""
    rng = np.random.default_rng(0)
    found = []
    for size in SIZES:
        x = rng.normal(size=(size, 3)) + rng.normal(size=(size, 1))
        x -= x.mean(axis=0)
        found.append((0.03 + x @ [0.02, 0.02, 0] + rng.normal(size=size), x))
    return found


@pytest.fixture(scope="module")
def combined(cohorts):
    fits = [sm.OLS(y, sm.add_constant(x)).fit() for y, x in cohorts]
    results = CohortResults(
        variant=np.zeros(3, int),
        estimates=np.array([each.params for each in fits]),
        covariance=np.array([each.normalized_cov_params for each in fits]),
        bends=BENDS,
        p_effect=P_EFFECT,
        p_interaction=P_INTERACTION,
    )
    return np.ravel(combined_tests(results, main_statistic(results)))


def test_bends_are_pooled_by_stouffers_method_with_the_roots_of_the_sizes(combined):
    expected = stats.combine_pvalues(stats.norm.sf(BENDS), "stouffer", weights=np.sqrt(SIZES))
    assert_allclose(combined[2], expected.statistic)


def test_the_pvalues_combine_the_tests_of_all_the_rows(cohorts, combined):
    y = np.concatenate([y for y, _ in cohorts])
    x = stats.zscore(np.vstack([x for _, x in cohorts]))
    component = sm.PCA(x, 1)
    correlation = (3 * component.rsquare[1] - 1) / 2

    def chi_squared(columns):
        return np.sum(sm.OLS(y, columns).fit().fittedvalues ** 2)

    def cauchy(*pairs):
        pvalues, shares = zip(*pairs, strict=True)
        return stats.cauchy.sf(np.average(stats.cauchy.isf(pvalues), weights=shares))

    def forms(level):
        """Return the p-value and share of all lines, the component's line and its parabola."""
        line = np.column_stack([level, component.factors])
        lines = np.column_stack([level, x])
        parabola = chi_squared(line) + combined[2] ** 2
        return [
            (stats.chi2.sf(chi_squared(lines), lines.shape[1]), 1),
            (stats.chi2.sf(chi_squared(line), line.shape[1]), 2 * correlation),
            (stats.chi2.sf(parabola, line.shape[1] + 1), correlation),
        ]

    ones = np.ones((len(y), 1))
    main = (stats.chi2.sf(chi_squared(ones), 1), 1)
    effect = cauchy(*forms(ones), (stats.combine_pvalues(P_EFFECT).pvalue, 0.5), main)
    interaction = cauchy(*forms(ones[:, :0]), (stats.combine_pvalues(P_INTERACTION).pvalue, 0.5))
    assert_allclose(combined[:2], [effect, interaction], rtol=1e-6)
