import copy
import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fvicm_sm import FVICM, pool
from fvicm_sm._engine.family import Family
from fvicm_sm._fitted.prediction import Prediction

RESIDENT = """
import numpy as np
from fvicm_sm import FVICM, datasets
def megabytes():
    return int(open("/proc/self/statm").read().split()[1]) / 256
data = datasets.paper_design()
FVICM.from_formula("y ~ index(x1, x2, x3) * G", data, groups="id").fit().summary()
before = megabytes()
arrays = [np.ones(2_000_000) for _ in range(20)]
del arrays[:-1]
print(megabytes() - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_memory_that_the_caller_frees_after_a_fit_goes_back_to_the_system():
    assert float(subprocess.check_output([sys.executable, "-c", RESIDENT])) < 100


@pytest.mark.parametrize(
    "name",
    [
        "_inference.result HypothesisTest",
        "_inference.additive AdditiveComparison",
        "_inference.mixed_model MixedModel",
        "_inference.mixed_model MixedModelResults",
        "_fitted.prediction Prediction",
        "_engine.family Family",
        "_design.rows Rows",
    ],
)
def test_classes_are_where_the_pickles_of_a_release_name_them(name):
    module, kind = name.split()
    assert pickle.loads(f"cfvicm_sm.{module}\n{kind}\n.".encode()).__name__ == kind


def fit_with_a_lambda(data):
    names = {"root": lambda x: np.sqrt(x)}
    return FVICM.from_formula(
        "y ~ index(root(x1), x2) * G", data, groups="id", eval_env=names
    ).fit()


@pytest.mark.parametrize(
    "send", [copy.copy, copy.deepcopy, lambda each: pickle.loads(cloudpickle.dumps(each))]
)
def test_a_copy_or_a_transfer_keeps_a_lambda(data, send):
    results = fit_with_a_lambda(data)
    pooled = pool([results, fit_with_a_lambda(data.assign(x2=data["x2"] ** 1.1))])
    for each in (send(results), send(results.model).fit(), send(pooled).fits[0]):
        assert_allclose(each.predict(data[:5]), results.fittedvalues[:5])
    send(results).remove_data()
    assert len(results.resid) == len(data)


def test_a_prediction_that_a_release_pickled_opens():
    """Its family was of the base class, with a name among its attributes."""
    family = Family.__new__(Family)
    vars(family).update(name="Binomial", link="Logit", alpha=None)
    prediction = Prediction(pd.RangeIndex(1), np.zeros(1), np.ones(1), family)
    row = pickle.loads(pickle.dumps(prediction)).summary_frame().iloc[0]
    assert_allclose(row[["mean", "mean_se"]], [0.5, 0.25])


THROUGH_JOBLIB = """
import joblib
from fvicm_sm import FVICM, datasets
def root(x):
    return x**0.5
def fit(data):
    return FVICM.from_formula("y ~ index(root(x1)) * G", data, eval_env={"root": root}).fit()
data = datasets.paper_design(100, 1).drop(columns="id")
(results,) = joblib.Parallel(2)([joblib.delayed(fit)(data)])
assert abs(results.predict(data) - results.fittedvalues).max() < 1e-9
"""


def test_a_scripts_function_comes_back_through_joblib():
    subprocess.run([sys.executable, "-c", THROUGH_JOBLIB], check=True)
