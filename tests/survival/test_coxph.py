import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.survival_agreement import CASES, Case, gaps, veteran


@pytest.mark.parametrize("name", CASES)
def test_straight_lines_are_coxphs(r, name):
    differences, ratios = gaps(CASES[name], cov_type="asymptotic")
    assert np.abs(differences).max() < 0.01
    assert_allclose(ratios, 1, atol=0.1)


@pytest.mark.parametrize("name", list(CASES)[2:])
def test_residuals_are_coxphs_martingale_residuals(r, name):
    assert_allclose(CASES[name].ours().resid, CASES[name].in_r("residuals"), atol=2e-3)


def test_risks_and_their_errors_are_survfits(r):
    case = CASES["flchain: respiratory deaths"]
    theirs = case.in_r(
        """function(fit) {
          rows <- data.frame(a = c(0, 0.5, 1), b = c(0.3, 0.5, 1), G = c(0, 1, 1), z = 0.1)
          curves <- summary(survfit(fit, rows), times = 3000)
          cbind(1 - c(curves$surv), c(curves$std.err))
        }"""
    )
    rows = {"a": [0, 0.5, 1], "b": [0.3, 0.5, 1], "G": [0, 1, 1], "z": [0.1] * 3}
    ours = case.ours().get_prediction(rows, time=3000).summary_frame()
    assert_allclose(ours["mean"], theirs[:, 0], rtol=1e-3)
    assert_allclose(ours["mean_se"], theirs[:, 1], rtol=0.05)


def test_the_check_of_proportional_hazards_is_near_cox_zphs(r):
    """Karnofsky's score is the textbook case of an effect that wanes."""
    case = Case(lambda: veteran().eval("G = karno").eval("a = trt"), "Surv(time, status)")
    theirs = case.in_r('function(fit) cox.zph(fit)$table["G", "chisq"]')
    ours = case.ours().diagnose().set_index(["check", "curve"])["pvalue"]
    assert theirs > 10
    assert_allclose(stats.chi2.isf(ours["proportional hazards", "m1"], 1), theirs, rtol=0.25)
