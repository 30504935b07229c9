"""The linearised fit, written out on whole matrices."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from fvicm_sm import datasets
from fvicm_sm._engine.algebra import clusters
from fvicm_sm._engine.estimation.forms import Moments
from fvicm_sm._engine.linearised import Inherited, Linearised
from tests.helpers import model, outcome_data, unbalanced
from tests.literal import second_basis_matrix


class Whole:
    """A Poisson fit with a nuisance X, and its matrices."""

    def __init__(self, structure):
        data = unbalanced(outcome_data("poisson", 60))
        fitted = (
            model(data, family="poisson", cov_struct=structure).fit(degree=2, n_knots=0)._fitted
        )
        self.sample, self.predictor = fitted.design.sample, fitted.predictor()
        self.rng, self.structure = np.random.default_rng(0), structure
        self.X = np.column_stack([np.ones(len(data)), self.rng.normal(size=(len(data), 3))])
        self.model = Linearised.of(self.sample, self.predictor).with_nuisance(self.X, self.X[:, 1])
        sizes, mean = self.sample.clusters.sizes, np.exp(self.predictor.eta)
        lags = [np.abs(np.subtract.outer(np.arange(size), np.arange(size))) for size in sizes]
        rho = self.model.correlation.rho
        self.R = linalg.block_diag(*(rho ** (k if structure == "ar1" else k > 0) for k in lags))
        self.S = np.diag(np.sqrt(mean / self.model.dispersion))
        self.e = (self.sample.outcome - mean) / np.sqrt(mean * self.model.dispersion)
        root = np.linalg.cholesky(self.R) if structure == "ar1" else linalg.sqrtm(self.R)
        self.L = np.linalg.inv(root)
        self.Q = linalg.orth(self.L @ self.S @ self.X)
        self.away = np.eye(len(data)) - self.Q @ self.Q.T
        self.members = np.repeat(np.eye(len(sizes)), sizes, axis=0)


@pytest.fixture(params=[("exchangeable", 40), ("ar1", 40), ("exchangeable", 10**6)], ids=str)
def whole(request, monkeypatch):
    structure, block_rows = request.param
    monkeypatch.setattr(clusters, "_BLOCK_ROWS", block_rows)
    found = Whole(structure)
    assert (len(found.sample.clusters.blocks) > 1) == (block_rows == 40)
    return found


def test_projections(whole):
    w, values = whole, whole.rng.normal(size=(len(whole.e), 2))
    columns, W = w.sample.columns(values), w.L.T @ w.away @ w.L
    assert_allclose(w.model.gram(columns), values.T @ W @ values)
    assert_allclose(w.model.value(values[:, 0]), values[:, 0] @ W @ values[:, 0])
    assert_allclose(w.model.apply_weight_matrix(columns).array(), W @ values, atol=1e-10)
    assert_allclose(w.model.errors, w.away @ w.L @ (w.e + w.S @ w.predictor.eta), atol=1e-10)
    assert_allclose(w.model.project(values.T).T, w.away @ w.L @ w.S @ values, atol=1e-10)
    assert_allclose(w.X.T @ w.S @ w.model.orthogonalise(columns).array(), 0, atol=1e-9)
    left, right = (each.array() for each in w.model.hat_factors)
    assert_allclose(w.L @ left @ right.T, w.Q @ w.Q.T @ w.L, atol=1e-10)


def test_scores_are_those_of_what_columns_add_to_the_nuisance(whole):
    w, values = whole, whole.rng.normal(size=(len(whole.e), 2))
    scores = w.model.scorer(w.model.errors)(w.sample.columns(values, w.X @ [1, 2, 3, 4]))
    added = w.away @ w.L @ w.S @ values
    assert_allclose(scores[:, :2], w.members.T @ (added * w.model.errors[:, None]), atol=1e-10)
    assert not scores[:, 2].any()


@pytest.mark.parametrize("power", [1, 2])
def test_a_scores_variance_allows_for_leverage_and_for_an_earlier_stage(whole, power):
    w, count = whole, whole.members.shape[1]
    basis = linalg.orth(w.away @ w.rng.standard_t(2, size=(len(w.e), 3)))
    column, fitted = basis[:, 0], basis[:, 1:]
    earlier, dfbeta = w.rng.normal(size=(len(w.e), 2)), w.rng.normal(size=(count, 2)) / 10
    scores = []
    for rows, own in zip(w.members.T > 0, dfbeta, strict=True):
        hat = np.hstack([w.Q, fitted])[rows] @ np.hstack([w.Q, fitted])[rows].T
        leverage = column[rows] @ hat @ column[rows] / (column[rows] @ column[rows])
        score = column[rows] @ w.e[rows] / (1 - leverage) ** (power / 2)
        scores.append(score - column @ w.L @ w.S @ earlier @ own)
    model = replace(w.model, inherited=Inherited(w.sample.columns(earlier), dfbeta))
    found = model.variance(column[None], w.e[None], fitted.T[None], power)
    assert_allclose(found, np.sum(np.square(scores)))


def test_a_guarded_qif_regains_the_variance_that_each_rows_leverage_took(whole):
    w, guard = whole, whole.S @ whole.X
    effects = replace(w.predictor, data=w.sample.effects, parameters=w.predictor.parameters.effects)
    hat = guard @ np.linalg.pinv(w.L @ guard) @ w.L
    jacobian, rest = w.S @ effects.jacobian().array(), np.eye(len(hat)) - hat
    M2 = linalg.block_diag(*(second_basis_matrix(m, w.structure) for m in w.sample.clusters.sizes))
    instruments = rest.T @ np.hstack([jacobian, M2 @ jacobian])
    residuals = rest @ (w.e + w.S @ (w.predictor.eta - effects.eta))
    leverage = np.maximum(hat.diagonal(), 0) + np.sum(linalg.orth(rest @ jacobian) ** 2, axis=1)
    scores = w.members.T @ (instruments * residuals[:, None])
    C = scores.T @ scores + instruments.T * leverage * np.mean(residuals**2) @ instruments
    expected = scores.sum(axis=0) @ np.linalg.solve(C, scores.sum(axis=0))
    assert_allclose(Moments.of(w.model, effects).value(residuals), expected, rtol=1e-6)


def everything(results):
    tests = (results.test_interaction(n_draws=99), results.test_linearity("m0", n_draws=99))
    tables = (results.mixture_effect(), results.selection["bic"], results.influence())
    numbers = [results.params, results.bse, results.qif, *(test.statistic for test in tests)]
    return np.hstack([*numbers, results.pvalues, *(np.ravel(each) for each in tables)]).astype(
        float
    )


@pytest.mark.parametrize(
    ("family", "model_options", "fit_options"),
    [
        ("gaussian", {}, {}),
        ("gaussian", {"cov_struct": "ar1"}, {"guard": False}),
        ("gaussian", {"weights": "w", "cov_struct": "independence"}, {"bend_level": 0}),
        ("poisson", {}, {"degree": 3, "n_knots": 1, "loading_test": "score"}),
    ],
)
def test_no_result_depends_on_the_blocks_of_rows(family, model_options, fit_options, monkeypatch):
    data = unbalanced(outcome_data(family)).eval("w = 1 + x1")
    expected = everything(model(data, family=family, **model_options).fit(**fit_options))
    monkeypatch.setattr(clusters, "_BLOCK_ROWS", 300)
    found = everything(model(data, family=family, **model_options).fit(**fit_options))
    assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_a_subject_with_more_rows_than_a_block_stays_whole(monkeypatch):
    data = datasets.paper_design(80, 12)
    expected = model(data).fit().bse
    monkeypatch.setattr(clusters, "_BLOCK_ROWS", 5)
    assert_allclose(model(data).fit().bse, expected, rtol=1e-5)
