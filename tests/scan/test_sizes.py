import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from benchmarks.scan_designs import Cohort, draw_genotypes, screen
from benchmarks.scan_effects import TERMS, gaps

BETAS, ERRORS = ([f"{kind}_{term}" for term in TERMS] for kind in ("beta", "se"))


@pytest.mark.parametrize(
    "case",
    [("normal", 0.3, 0), ("normal", 0.03, 1), ("20% events", 0.3, 0), ("3% events", 0.05, 1.4)],
)
def test_estimates_agree_with_a_gee(case):
    found = gaps(*case, np.random.default_rng(0))
    assert np.mean(found["gap"]) < 0.05
    assert 0.95 < np.median(found["ratio"]) < 1.1


def test_covariances_agree_with_least_squares():
    rng = np.random.default_rng(0)
    data, g = Cohort.draw(rng, 5000, 1).data(), rng.binomial(2, 0.4, (1, 5000))
    table = screen(data, g, covariances=True)
    x = np.column_stack([np.ones(5000), data[["x1", "x2", "x3"]]])
    centred = x - [0, *table.attrs["centre"].values()]
    assert_allclose(centred[:, 1:].mean(axis=0), 0, atol=1e-10)
    expected = sm.OLS(data["y"].to_numpy(), np.column_stack([g.T * centred, x])).fit().cov_params()
    names = [
        "cov_main[x1]",
        "cov_main[x2]",
        "cov_main[x3]",
        "cov[x1:x2]",
        "cov[x1:x3]",
        "cov[x2:x3]",
    ]
    found = table.loc[0, names].astype(float)
    assert_allclose(found, expected[np.triu_indices(4, 1)], atol=0.07 * expected[1, 1])
    assert not set(names) & set(screen(data, g))


def test_units_and_alleles_carry_through():
    rng = np.random.default_rng(0)
    cohort, g = Cohort.draw(rng, 400), rng.binomial(2, 0.3, (5, 400))
    data = cohort.data(effect=g[:1].T * (0.5 + cohort.u))
    table = screen(data, g)
    changed = screen(data.assign(y=10 * data["y"], x2=50 + 4 * data["x2"]), 2 - g)
    factors = np.array([10, 10, 2.5, 10])
    assert_allclose(changed[BETAS], -factors * table[BETAS], rtol=1e-3)
    assert_allclose(changed[ERRORS], factors * table[ERRORS], rtol=1e-3)
    assert_allclose(table.loc[0, BETAS[1:]].astype(float), [0.68, 0.51, 0], atol=0.15)


def test_standard_errors_do_not_collapse_with_rare_events():
    rng = np.random.default_rng(0)
    genotypes = draw_genotypes(rng, np.full((5000, 1), 0.015), 2000)
    table = screen(Cohort.draw(rng).data("3% events"), genotypes, "3% events")
    z = table[BETAS].to_numpy() / table[ERRORS].to_numpy()
    assert np.nanmax(np.abs(z)) < 5
    assert np.nanstd(z) > 0.75


def test_an_infinite_estimate_is_noted():
    genotype = (np.arange(2000) < 300)[:, None]
    data = Cohort.draw(np.random.default_rng(0)).data("20% events", -40 * genotype)
    row = screen(data, 1 * genotype.T, "20% events").iloc[0]
    assert row["p_main"] < 1e-20
    assert -5 < row["beta_main"] < 0
    assert "no finite estimate" in row["note"]
