"""A curve along each exposure, with the others at their medians."""

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._fitted.state import Fitted, central_range
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._inference.effects.bands import GRID_POINTS
from fvicm_sm._inference.effects.contrasts import contrast, contrast_table, read_scale
from fvicm_sm._inference.effects.modifier import unit_step
from fvicm_sm._limits import flag
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats


@one_blas_thread()
def exposure_effects(
    fitted: Fitted, at: int, scale: str, alpha: float, full_range: bool
) -> pd.DataFrame:
    design, observed = fitted.design, fitted.design.observations.matrices
    read_scale(design, scale, ("link", "ratio"))
    tables, full_range = [], flag("full_range", full_range)
    for number, name in enumerate(design.names.exposures[at]):
        column = observed.exposures[at][:, number]
        values = np.unique(column)
        if len(values) > 2 and design.encoder.exposures[at].is_numeric[number]:
            ends = values[[0, -1]] if full_range else _informed_range(fitted, at, number)
            values = np.linspace(ends[0], ends[1], GRID_POINTS)
        rows = _at_medians(design, len(values))
        coding = design.encoder.exposures[at]
        if not coding.is_numeric[number]:  # one level of a factor rules out the others
            rows.exposures[at][:, np.array(coding.terms) == coding.terms[number]] = 0
        rows.exposures[at][:, number] = values
        found = (
            unit_step(fitted, rows, at, "link")
            if at
            else contrast(fitted, rows, "link", np.asarray)
        )
        table = contrast_table(fitted, found, alpha, scale == "ratio", None)
        tables.append(pd.DataFrame({"exposure": name, "value": values}).join(table))
    return pd.concat(tables, ignore_index=True).rename_axis(columns=design.encoder.level(at))


def _informed_range(fitted: Fitted, at: int, number: int) -> Floats:
    """Return an exposure's central range, as far as the index stays in its own.

    Moving one of several correlated exposures alone soon leaves the data behind.
    """
    observed = fitted.design.observations.matrices
    ends = central_range(observed.exposures[at][:, number], observed.multipliers[:, at])
    rows = _at_medians(fitted.design, 2)
    rows.exposures[at][:, number] = ends
    first, last = Predictor(fitted.design.scaling(rows), fitted.fit.parameters).indices[at]
    if fitted.central is None or fitted.curves[at].is_constant or first == last:
        return ends
    low, high = np.clip(np.sort((fitted.central[at] - first) / (last - first)), 0, 1)
    return ends[0] + np.ptp(ends) * np.array([low, high]) if low < high else ends


def _at_medians(design: Design, count: int) -> Matrices:
    """Return rows with median exposures, mean covariates and no modifier."""
    multipliers = 1.0 * (np.arange(len(design.medians)) == 0)
    *exposures, multipliers, covariates = (
        np.tile(each, (count, 1))
        for each in (*design.medians, multipliers, design.scaling.covariates.mean)
    )
    return Matrices(tuple(exposures), multipliers, covariates, np.zeros(count))
