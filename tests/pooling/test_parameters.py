"""Where a direction is well identified, its pooled loadings follow Rubin's rules."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.weak_designs import Weak
from fvicm_sm import pool


@pytest.mark.parametrize("degree", [1, 2])
def test_well_identified_loadings_are_pooled_as_mice_pools_them(r, fit_each, degree):
    rng = np.random.default_rng(0)
    data = Weak(0).simulate(rng)
    data["y"] += data.eval("G * (3 * x1 + 2 * x2 + 0.08 * x3)")
    # This noise makes the variance between the fits about half of the total.
    frames = [data.assign(y=data["y"] + rng.normal(0, 2, len(data))) for _ in range(5)]
    fits = fit_each("y ~ index(x1, x2, x3) * G", frames, degree=degree, n_knots=0)
    found = pool(fits).loadings

    for name in ("beta1[x1]", "beta1[x2]", "beta1[x3]"):
        estimates = ", ".join(str(each.params[name]) for each in fits)
        variances = ", ".join(str(each.bse[name] ** 2) for each in fits)
        n = fits[0].nobs
        mean, variance, df = r(
            f"with(mice::pool.scalar(c({estimates}), c({variances}), n = {n}), c(qbar, t, df))"
        )
        row = found.loc[name]
        se = np.sqrt(variance)
        assert_allclose(row["estimate"], mean, atol=0.2 * se)
        assert_allclose(row["se"], se, rtol=0.05)
        assert_allclose(
            row[["lower", "upper"]], stats.t.interval(0.95, df, mean, se), atol=0.4 * se
        )
    # The last loading is small, so its p-value is not lost in rounding.
    assert_allclose(stats.t.isf(row["pvalue"] / 2, df), abs(mean) / se, rtol=0.1, atol=0.05)
