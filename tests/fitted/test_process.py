import pickle
import subprocess
import sys

import pytest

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
