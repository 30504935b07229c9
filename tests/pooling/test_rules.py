import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from fvicm_sm._inference.pooling.rules import Rubin, d2


@given(st.integers(2, 30), st.floats(5, 5000), st.integers(0, 1000))
def test_rubins_rules_are_mices(r, count, df, seed):
    rng = np.random.default_rng(seed)
    estimates, se = rng.normal(size=(count, 1)), rng.uniform(0.5, 2, (count, 1))
    q, u = (", ".join(map(str, each.ravel().tolist())) for each in (estimates, se**2))
    expected = r(f"with(mice::pool.scalar(c({q}), c({u}), n = {df} + 1), c(qbar, t, df, fmi))")
    found = Rubin.of(estimates, se, df)
    assert_allclose(np.ravel([found.estimates, found.se**2, found.df, found.fmi]), expected, 1e-3)
    limits = stats.t.interval(0.9, found.df, found.estimates, found.se)
    assert_allclose(found.limits(0.1), limits)
    assert_allclose(found.pvalues, 2 * stats.t.sf(abs(found.estimates) / found.se, found.df))


@given(st.floats(1e-4, 1), st.integers(1, 25))
def test_d2_returns_the_pvalue_that_all_agree_on(pvalue, df):
    assert_allclose(d2(np.full(5, pvalue), df)[2], pvalue, rtol=1e-6)


def test_d2_is_its_formula_and_drops_no_failure():
    statistics = np.array([4.0, 9.0, 16.0])  # whose roots have a variance of 1, so r = 4/3
    f, denominator = (29 / 6 - 8 / 3) / (7 / 3), (7 / 4) ** 2
    expected = f, denominator, stats.f.sf(f, 2, denominator)
    assert_allclose(d2(stats.chi2.sf(statistics, 2), 2), expected)
    assert np.isnan(d2(np.array([0.01, np.nan, 0.02]), 2)[2])


def test_d2_keeps_its_size_where_the_mean_pvalue_does_not():
    """A quarter of the information on 12 parameters is missing."""
    rng = np.random.default_rng(0)
    estimates = (2 * rng.normal(size=(3000, 1, 12)) + rng.normal(size=(3000, 10, 12))) / np.sqrt(3)
    pvalues = stats.chi2.sf(np.sum(estimates**2, axis=2), 12)
    assert np.mean(pvalues.mean(axis=1) < 0.05) > 0.12
    assert 0.035 < np.mean([d2(each, 12)[2] < 0.05 for each in pvalues]) < 0.075
