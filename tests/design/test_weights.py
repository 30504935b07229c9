import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fvicm_sm._design.weights import quantiles


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=9), st.just(0.5) | st.floats(0, 1))
def test_quantiles_under_equal_weights_are_numpys(values, level):
    values = np.array(values, dtype=float)
    for weights in (None, np.full(len(values), 3.0)):
        assert_allclose(quantiles(values, level, weights), np.quantile(values, level), atol=1e-12)
