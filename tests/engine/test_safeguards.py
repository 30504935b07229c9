"""Each part of the guard and each limit on a fit, on data where leaving it out would show."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from benchmarks.guard_designs import Case
from benchmarks.skewed import Outcome
from benchmarks.weak_designs import Weak
from fvicm_sm import datasets
from fvicm_sm._engine.directions.starts import cubic_optima
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.score import skewness
from fvicm_sm._inference.hypotheses.score import score_problem
from tests.helpers import EXPOSURES, adjusted_term, model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def simulate(design, seed=0):
    return design.simulate(np.random.default_rng(seed))


def test_the_first_stages_dfbeta_is_the_jackknife_with_the_guard_refitted():
    results = model(datasets.paper_design(80, 4), cov_struct="independence").fit(
        degree=1, n_knots=0
    )
    fitted, guard = results._fitted, results._fitted.guard
    sample, basis, curve = guard.centred, guard.basis.array(), fitted.fit.parameters.curves[1]
    x = sample.terms[1].exposures
    shapes = np.column_stack(
        [curve.coefficients[1] * x @ curve.tangent, np.ones(320), x @ curve.loadings]
    )
    shapes[:, 2:] *= guard.factors[0]
    columns, instruments = (
        np.hstack([shapes / guard.factors[0] * term.multiplier[:, None], basis])
        for term in (sample.terms[1], adjusted_term(guard))
    )

    def estimate(rows):
        return np.linalg.solve(
            instruments[rows].T @ columns[rows], sample.outcome[rows] @ instruments[rows]
        )[:4]

    subject = np.repeat(np.arange(80), 4)
    jackknife = np.array([estimate(subject >= 0) - estimate(subject != each) for each in range(80)])
    jackknife[:, 2:] *= guard.factors[0]
    assert_allclose(fitted.fit.influence.dfbeta[:, 4:8], jackknife, atol=1e-6)


@pytest.mark.parametrize("wiggles", ["m0", "m1"])
def test_the_guard_follows_a_curve_that_no_cubic_does(wiggles):
    data = datasets.paper_design(400, 5, maf=0.5)
    u0, u1 = (data[EXPOSURES] @ each for each in (datasets.BETA0, datasets.BETA1))
    noise = data["y"] - datasets.m0(u0) - datasets.m1(u1) * data["G"]
    u1 = data["x1"] - data["x2"]
    m0, m1 = (3 * np.cos(2 * np.pi * u0), u1**2) if wiggles == "m0" else (9 * u0, np.cos(5 * u1))
    data["y"] = m0 + m1 * data["G"] + noise / 3
    guarded, joint = (
        model(data).fit(degree=3, n_knots=5, guard=guard, method="gee").effect()["se"].item()
        for guard in (True, False)
    )
    assert guarded < 1.8 * joint


def test_the_adjusted_modifier_saves_a_qif_from_a_main_effect_of_the_subjects_mean_exposure():
    data, formula, _ = simulate(Case(n_subjects=600, confounding=8, centre=1))
    noise = np.random.default_rng(0).normal(size=len(data)) / 10
    data["y"] = data["x3"] + 3 * data.groupby("id")["x1"].transform("mean") + noise
    results = model(data, formula).fit(degree=1, n_knots=0, method="two-step")
    assert results.effect()["pvalue"].item() > 0.001


def test_a_rare_outcome_gets_a_guard_that_its_events_can_carry():
    data = datasets.paper_design(600, 4)
    data["y"] = 1 * (np.random.default_rng(0).permutation(len(data)) < 60)
    assert Guard.of(model(data, family="binomial")._design.sample).basis.width <= 12


def test_few_subjects_keep_most_of_their_modifier_whatever_the_covariates():
    data, rng = datasets.paper_design(40, 8), np.random.default_rng(0)
    names = [f"z{at}" for at in range(25)]
    data[names] = rng.normal(size=(len(data), 25))
    guard = Guard.of(model(data, f"y ~ index(x1, x2, x3) * G + {'+'.join(names)}")._design.sample)
    assert adjusted_term(guard).multiplier.var() > 0.6


def counts(predictor, seed=0):
    data = simulate(Weak(0, n_subjects=300), seed)
    return data.assign(y=np.random.default_rng(seed).poisson(np.exp(data.eval(predictor))))


FAR_FROM_LINES = "3 - 0.3 * x1**2 + G * (1 - 0.8 * x2**2)"


@pytest.mark.parametrize("seed", range(2))
def test_the_guarded_fit_follows_a_link_far_from_the_straight_lines(seed):
    results = model(counts(FAR_FROM_LINES, seed), family="poisson").fit(degree=2, n_knots=0)
    row = results.effect({"x1": 0, "x2": 1.5, "x3": 0}).iloc[0]
    assert abs(row["estimate"] + 0.8) < 4 * row["se"] < 0.4


def test_a_null_model_is_within_a_standard_error_of_its_glm():
    unfitted = model(counts(FAR_FROM_LINES), family="poisson", cov_struct="independence")
    results = unfitted.fit(degree=0)
    null = score_problem(results._fitted, (1,), "linear").null
    glm = sm.GLM(null.sample.outcome, null.nuisance.array(), sm.families.Poisson()).fit()
    assert np.sum(((null.eta - np.log(glm.fittedvalues)) * null.root_weights) ** 2) < 1


def test_a_steep_tail_does_not_throw_the_guard():
    data = counts("1.2 * x1**2 / (1 + 0.1 * x1**2) - 3 + 0.3 * G")
    results = model(data, family="poisson").fit()
    assert results.converged
    assert abs(results.effect()["estimate"].item() - 0.3) < 0.4


def test_a_log_binomial_fit_converges_with_risks_near_one():
    data = datasets.paper_design(300, 4)
    risk = np.minimum(np.exp(data.eval("1.6 * x1 - 1.3 + 0.1 * G")), 1)
    data["y"] = np.random.default_rng(0).random(len(data)) < risk
    results = model(data, family="binomial:log").fit(bend_level=0)
    assert results.converged
    assert 0.002 < results.effect()["se"].item() < 0.1


def test_a_covariate_of_one_subject_does_not_spoil_the_qif():
    data = datasets.paper_design(150, 4).eval("own = 1.0 * (id == 1) * (visit == 1)")
    options = {"guard": False, "method": "two-step", "degree": 3, "n_knots": 0}
    with_it = model(data, "y ~ index(x1, x2, x3) * G + own").fit(**options)
    assert with_it.converged
    assert_allclose(with_it.bse.iloc[:6], model(data).fit(**options).bse.iloc[:6], rtol=0.2)


def test_a_cubics_second_optimum_can_win_with_a_richer_spline():
    data = simulate(Weak(0, correlation=0, n_subjects=300))
    noise = np.random.default_rng(1).normal(size=len(data))
    wave, cubic = np.sin(2.6 * data["x1"]), data.eval("x2**3 - 3 * x2")
    for size in np.geomspace(0.02, 1, 150):
        unfitted = model(data.assign(y=3 * wave + size * cubic + noise), "y ~ index(x1, x2, x3)")
        guard = Guard.of(unfitted._design.sample)
        problem = guard.lines.with_nuisance(np.ones(len(data)))
        optima = cubic_optima(problem, guard.sample.terms, 10)
        rotation = unfitted._design.scaling.terms[0].rotation
        if abs(rotation @ optima[0][1][0])[1] > 0.8:
            break
    assert abs(unfitted.fit(degree=3, n_knots=5).params["beta0[x1]"]) > 0.95


def test_the_permutation_statistic_written_out():
    results = Outcome("gaussian", 0.3, noise_per_allele=1).fit("zero", np.random.default_rng(0))
    problem = score_problem(results._fitted, (1,), "zero")
    null, terms = problem.null, problem.sample.terms[1:]
    spread = skewness.spread_of_scores(null, terms)
    modifier = skewness.subjects_modifiers(problem.sample, null, terms, [])[:, 0] * spread
    scores = pd.Series(null.unwhiten(null.errors)).groupby(np.arange(4000) // 4).sum() / spread
    expected = (modifier @ scores) ** 2 / np.mean(modifier**2) / (scores @ scores)
    assert_allclose(problem.permutation().observed[-1], expected, rtol=1e-3)
