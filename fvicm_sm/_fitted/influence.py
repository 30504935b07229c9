"""How much each subject moves the fit."""

import numpy as np
import pandas as pd

from fvicm_sm._fitted.state import Fitted


def influence_table(fitted: Fitted) -> pd.DataFrame:
    subjects = fitted.design.observations.rows.subjects
    found = fitted.fit.influence
    if found is None:
        raise ValueError("This fit was saved without its subjects' influence. Fit the model again.")
    estimates = fitted.estimates
    rows = fitted.design.observations.rows
    table = pd.DataFrame(found.dfbeta @ estimates.gradient.T, subjects, estimates.names)
    table.insert(0, "leverage", found.leverage, allow_duplicates=True)
    first_rows = np.minimum.reduceat(rows.order, fitted.design.given_rows.clusters.bounds[:-1])
    return table.iloc[np.argsort(first_rows)]
