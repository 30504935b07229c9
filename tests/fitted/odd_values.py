"""Fits whose saved state holds values that do not travel well. Any release can build them."""

import numpy as np
import pandas as pd
from dateutil import tz

from fvicm_sm import FVICM, datasets


def paris():
    """pandas 2 cannot use the named zones of dateutil 4. It must still open files that had one."""
    try:
        return pd.DatetimeIndex(["2020"]).tz_localize(tz.gettz("Europe/Paris")).tz
    except AttributeError:
        return "Europe/Paris"


ZONES = {
    "dateutil": paris(),
    "dateutil offset": tz.tzoffset(None, -12_600),
    "dateutil UTC": tz.tzutc(),
}
FORMULA = (
    "y ~ index(center(x1), standardize(np.log(x2))) * G + pd.cut(z, [-9, 0, 9])"
    " + bs(x3, knots=knots, degree=1, lower_bound=0, upper_bound=1)"
)


def odd_data(zone):
    data = datasets.paper_design(60, 3, maf=0.4)
    labels = pd.date_range("2020-03-28", periods=len(data), freq="h", tz=ZONES[zone])
    return data.assign(z=np.sin(data["id"])).set_axis(labels)


def odd_model(zone):
    names = {"np": np, "pd": pd, "knots": pd.Series([0.3, 0.6], ["low", "high"])}
    return FVICM.from_formula(FORMULA, odd_data(zone), groups="id", eval_env=names)
