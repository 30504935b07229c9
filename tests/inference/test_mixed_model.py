import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from fvicm_sm import datasets
from fvicm_sm._inference.mixed_model.exact_lrt import ExactLRT
from tests.helpers import model, unbalanced, with_covariates


@pytest.fixture
def small():
    data = with_covariates(unbalanced(datasets.paper_design(60, 6))).sample(frac=1, random_state=0)
    return model(data, "y ~ index(x1, x2, x3) * G + z").fit(degree=2, n_knots=3, method="gee")


def dense(y, x, blocks, variances, reml):
    """Return the log-likelihood, fixed effects, their covariance and the BLUPs, from the full V."""
    total = variances[-1] * np.eye(len(y)) + sum(
        v * z @ z.T for v, z in zip(variances, blocks, strict=False)
    )
    inverse = np.linalg.inv(total)
    covariance = np.linalg.inv(x.T @ inverse @ x)
    fixed = covariance @ x.T @ inverse @ y
    residuals = y - x @ fixed
    deviance = (
        len(y) * np.log(2 * np.pi) + np.linalg.slogdet(total)[1] + residuals @ inverse @ residuals
    )
    deviance -= reml * np.linalg.slogdet(2 * np.pi * covariance)[1]
    return (
        -deviance / 2,
        fixed,
        covariance,
        [v * z.T @ inverse @ residuals for v, z in zip(variances, blocks, strict=False)],
    )


@pytest.mark.parametrize("reml", [False, True])
def test_fit_matches_dense_formulas(small, reml):
    mixed = small.to_mixed_model()
    fit = mixed.fit(reml=reml)
    members = pd.get_dummies(mixed.groups)[fit.random_effects["subject"].index].to_numpy(float)
    blocks = [*(block.to_numpy() for block in mixed.exog_random.values()), members]
    y, x = mixed.endog.to_numpy(), mixed.exog.to_numpy()
    loglik, fixed, covariance, effects = dense(y, x, blocks, fit.variances.to_numpy(), reml)
    assert_allclose(fit.llf, loglik)
    assert_allclose(fit.fe_params, fixed, atol=1e-8)
    assert_allclose(fit.bse_fe, np.sqrt(np.diag(covariance)))
    assert_allclose(
        np.concatenate(list(fit.random_effects.values())), np.concatenate(effects), atol=1e-8
    )
    assert_allclose(
        fit.pseudo_outcome(), y - blocks[0] @ effects[0] - blocks[2] @ effects[2], atol=1e-8
    )
    # The likelihood has several modes, so the reference needs several starts.
    searches = [
        optimize.minimize(
            lambda log: -dense(y, x, blocks, np.exp(log), reml)[0],
            [m0, m1, -3, -3],
            bounds=[(-25, 5)] * 2 + [(-6, 2)] * 2,
        )
        for m0, m1 in ((-3, -3), (-3, -12), (-12, -3), (-12, -12))
    ]
    best = -min(search.fun for search in searches)
    assert best - 1e-6 < fit.llf < best + 0.01


def test_variances_reach_zero():
    data = datasets.paper_design(tau=0, errors="independence")
    data["y"] -= data.groupby("id")["y"].transform("mean") - model(data).fit().fittedvalues.groupby(
        data["id"]
    ).transform("mean")
    variances = (
        model(data).fit(cov_type="asymptotic", method="gee").to_mixed_model().fit().variances
    )
    assert variances["subject"] == variances["m1"] == 0


def test_statistic_is_the_ratio_of_the_reduced_models(small):
    mixed = small.to_mixed_model()
    y, z = mixed.fit().pseudo_outcome().to_numpy(), mixed.exog_random["m1"].to_numpy()

    def maximum(x, blocks):
        start = np.full(len(blocks) + 1, -3.0)
        return -optimize.minimize(
            lambda log: -dense(y, x.to_numpy(), blocks, np.exp(log), False)[0], start
        ).fun

    expected = 2 * (maximum(mixed.exog, [z]) - maximum(mixed.exog.drop(columns="m1[u^2]"), []))
    test = small.test_linearity(method="pseudo_lrt")
    assert_allclose(test.statistic, expected, atol=1e-3)
    assert "anti-conservative" in str(test)


def test_simulated_null_matches_statistics_of_null_data():
    rng = np.random.default_rng(0)
    u = rng.normal(size=40)
    kept, tested, random = (
        np.vander(u, 2),
        u[:, None] ** 2,
        np.maximum(u[:, None] - [-1, 0, 1], 0) ** 2,
    )
    tests = [ExactLRT.of(rng.normal(size=40), kept, tested, random) for _ in range(2000)]
    draws = np.concatenate(list(tests[0].simulate(50_000, 1)))
    assert stats.ks_2samp([test.statistic for test in tests], draws).pvalue > 0.001


def test_a_straight_line_fit_still_has_an_alternative():
    results = model(datasets.paper_design()).fit(degree=(3, 1), n_knots=0)
    mixed = results.to_mixed_model()
    assert mixed.nonlinear["m1"] == ["m1[u^2]"]
    assert mixed.exog_random["m1"].shape[1] == 5
    assert results.test_linearity(method="pseudo_lrt").pvalue == 1e-4
