import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.trajectory_designs import FORMULA, NAMES, Growth
from fvicm_sm import FVICM, pool


@pytest.fixture(scope="module")
def growth():
    return Growth(strength=0.3, n_subjects=300).simulate(np.random.default_rng(0))


def fit(data, formula=FORMULA, **options):
    return FVICM.from_formula(formula, data, groups="id", **options).fit()


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("formula", [FORMULA, "y ~ index(a, b, c) * t * G + I(t**2)"])
def test_the_lines_are_predictions_at_a_low_and_a_high_mixture(growth, formula, family):
    data = growth.assign(y=growth["y"] > 0.5) if family == "binomial" else growth
    results = fit(data, formula, family=family)
    axes = results.plot_trajectories().axes
    for axis, level in zip(axes, (0.25, 0.75), strict=True):
        assert [line.get_label() for line in axis.lines] == ["G = 0", "G = 1"]
        assert len(axis.collections) == 2
        for g, line in enumerate(axis.lines):
            rows = pd.DataFrame({"t": line.get_xdata(), "G": g, **data[NAMES].quantile(level)})
            assert_allclose(line.get_ydata(), results.predict(rows))
    assert axes[0].get_ylim() == axes[1].get_ylim()


def test_time_may_be_an_exposure_or_a_covariate_and_must_be_known(growth):
    assert len(fit(growth, "y ~ index(t) * G", time="t").plot_trajectories().axes) == 1
    results = fit(growth, "y ~ index(a, b) * G + t + G:t")
    assert results.plot_trajectories("t").axes[0].get_xlabel() == "t"
    with pytest.raises(ValueError, match="Name the column that measures time"):
        results.plot_trajectories()
    with pytest.raises(ValueError, match="'visit' is none"):
        results.plot_trajectories("visit")
    with pytest.raises(ValueError, match="curve cannot be 'G:t'"):
        fit(growth).plot_trajectories(curve="G:t")


def test_pooled_lines_are_the_mean_of_the_fits(growth):
    fits = [fit(growth.assign(c=growth["c"] + each * np.sin(growth["id"]))) for each in (0, 0.3)]
    pooled, *each = (
        results.plot_trajectories().axes[1].lines[1].get_ydata() for results in (pool(fits), *fits)
    )
    assert_allclose(pooled, np.mean(each, axis=0))


def test_the_summary_reads_as_level_and_rate_of_change(growth):
    results = fit(growth)
    text = " ".join(str(results.summary()).split())
    assert "Level (m0 and m1)." in text
    assert "Rate of change per unit of t (m2 and m3)." in text
    assert "The exposures change the effect of G on the rate" in text
    assert results.summary().tables[3].data[1][-1] == "t = 0"
    assert f"G {results.effect()['estimate'].iloc[0]:#.3g}" in text
    assert len(re.findall(r"\[\d+\] ", text)) <= 7


def test_a_product_without_time_says_where_its_factors_are_tested(growth):
    data = growth.assign(sex=np.where(growth["id"] % 2, "F", "M"))
    text = " ".join(str(fit(data, "y ~ index(a, b) * G * sex").summary()).split())
    assert "effect of G at sex[F]" in text
    assert "hat G adds to the effect of sex" in text
