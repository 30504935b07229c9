import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fvicm_sm import FVICM
from fvicm_sm.exceptions import DataWarning, SmallSampleWarning
from tests.helpers import FORMULA, model, outcome_data

LINES = {"degree": 1, "n_knots": 0}


@pytest.fixture
def data(data):
    return data.assign(centre=(data["id"] - 1) // 2, within=(data["id"] - 1) % 2)


@pytest.mark.parametrize("inner", ["id", "within"])
def test_the_outermost_groups_are_the_independent_units(data, inner):
    nested = model(data, groups=["centre", inner]).fit(**LINES)
    assert_allclose(nested.bse, FVICM.from_formula(FORMULA, data, groups="centre").fit(**LINES).bse)
    assert nested.n_groups == 75
    summary = " ".join(str(nested.summary()).split())
    assert "No. Groups (centre): 75" in summary
    assert f"No. Groups ({inner}): 150" in summary


def test_a_missing_inner_id_drops_its_row(data):
    data["id"] = data["id"].mask(data.index == 3)
    assert model(data, groups=["centre", "id"]).fit(**LINES).dropped.to_dict() == {"id": 1}


def test_nested_groups_that_cannot_be_right(data):
    with pytest.raises(ValueError, match="Put 'centre' first"):
        model(data, groups=["id", "centre"])
    with pytest.raises(ValueError, match="no column 'clinic'"):
        model(data, groups=["clinic", "id"])
    with pytest.raises(ValueError, match="one series for each group"):
        model(data, groups=["centre", "id"], cov_struct="ar1")
    data.loc[0, "centre"] = 9
    with pytest.warns(DataWarning, match="occur in more than one 'centre', such as '1'"):
        model(data, groups=["centre", "id"])


def test_too_few_outer_groups_get_a_remedy_that_works(data):
    remedy = r"add \+ C\(centre\) to the formula and pass groups='id'"
    with pytest.warns(SmallSampleWarning, match=remedy):
        model(data.assign(centre=data["id"] % 15), groups=["centre", "id"]).fit(**LINES)
    data["centre"] = data["id"] % 4
    with pytest.raises(ValueError, match=remedy):
        model(data, groups=["centre", "id"])
    assert model(data, f"{FORMULA} + C(centre)", groups="id").fit(**LINES).converged


@pytest.mark.parametrize("time", ["visit", None])
def test_copied_rows_get_a_warning(data, time):
    copied = pd.concat([data, data[10:13]], ignore_index=True)
    with pytest.warns(DataWarning, match="3 rows, such as the row '900', are identical"):
        model(copied, time=time)
    copied.loc[900:, "y"] += 0.1
    assert model(copied, time=time).fit(**LINES).nobs == 903


def test_discrete_rows_may_agree_by_chance():
    data = outcome_data("logit").assign(x1=lambda rows: np.round(3 * rows["x1"]))
    assert data.duplicated(["id", "y", "x1"]).any()
    assert model(data, "y ~ index(x1) * G", time=None, family="binomial").fit(**LINES).converged
