import pytest
import statsmodels.formula
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from tests.helpers import model


def test_statsmodels_formula_engine_makes_no_difference(data, monkeypatch):
    if not hasattr(statsmodels.formula, "options"):
        pytest.skip("statsmodels 0.14 has only one formula engine")
    answers = []
    for engine in ("patsy", "formulaic"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
        results = model(data, "y ~ index(x1, np.log(x2), center(x3)) * G + C(site)").fit()
        tests = (
            results.t_test("beta1[x1] = beta1[np.log(x2)]"),
            results.wald_test("C(site)[T.west]"),
        )
        answers.append([*results.predict(data[:3]), *(float(test.pvalue) for test in tests)])
        assert "beta1[x1]" in str(summary_col([results]))
    assert_allclose(*answers)
