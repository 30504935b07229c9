import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from fvicm_sm import datasets
from tests.helpers import EXPOSURES, PBC_FORMULA, model, unbalanced

LINEAR = "y ~ (x1 + x2 + x3) * G + z"
STRUCTURES = {
    "independence": sm.cov_struct.Independence,
    "exchangeable": sm.cov_struct.Exchangeable,
}


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(("ours", "theirs"), [("asymptotic", "robust"), ("bias_reduced",) * 2])
def test_straight_lines_are_a_gee(data, structure, ours, theirs):
    data = unbalanced(data)
    results = model(data, "y ~ index(x1, x2, x3) * G + z", cov_struct=structure).fit(
        guard=False, degree=1, n_knots=0, method="gee", cov_type=ours
    )
    gee = sm.GEE.from_formula(LINEAR, "id", data, cov_struct=STRUCTURES[structure]())
    reference = gee.fit(cov_type=theirs, ctol=1e-10)
    assert_allclose(results.fittedvalues, reference.fittedvalues, atol=1e-6)
    assert_allclose(results.bse["z"], reference.bse["z"], rtol=1e-5)
    se = np.sqrt(np.einsum("ij,jk,ik->i", gee.exog, reference.cov_params(), gee.exog))
    assert_allclose(results.get_prediction().se_mean, se, rtol=1e-5)


def test_straight_lines_are_an_autoregressive_gee():
    data = datasets.paper_design(errors="ar1").assign(z=lambda frame: frame["visit"])
    results = model(data, "y ~ index(x1, x2, x3) * G + z", cov_struct="ar1").fit(
        guard=False, degree=1, n_knots=0, method="gee"
    )
    structure = sm.cov_struct.Autoregressive(grid=True)
    reference = sm.GEE.from_formula(LINEAR, "id", data, cov_struct=structure).fit(ctol=1e-10)
    assert_allclose(results.rho, structure.dep_params, rtol=1e-5)
    assert_allclose(results.fittedvalues, reference.fittedvalues, atol=1e-6)


def test_cubics_under_independence_are_least_squares(data):
    x, y, g = data[EXPOSURES].to_numpy(), data["y"].to_numpy(), data["G"].to_numpy()

    def residuals(free):
        powers = [np.vander(x @ np.r_[1, pair], 4) for pair in free.reshape(2, 2)]
        design = np.hstack([powers[0], g[:, None] * powers[1]])
        return y - design @ np.linalg.lstsq(design, y, rcond=None)[0]

    reference = least_squares(residuals, np.ones(4), xtol=1e-12, ftol=1e-12)
    results = model(data, cov_struct="independence").fit(guard=False, degree=3, n_knots=0)
    assert_allclose(results.resid, reference.fun, atol=1e-5)


def test_pbcseq_reaches_the_best_of_its_local_optima(pbcseq):
    # The lowest that scipy.optimize.least_squares found from 25 random starts.
    results = model(pbcseq, PBC_FORMULA, time="day", cov_struct="independence").fit(
        guard=False, degree=3, n_knots=0
    )
    assert_allclose(results.mse, 0.518959, rtol=1e-5)


def test_pbcseq_default_fit(pbc_results):
    assert pbc_results.converged
    assert np.isfinite(pbc_results.bse).all()
    assert (pbc_results.bse > 0).all()
    assert (pbc_results.nobs, pbc_results.n_groups) == (1945, 312)
