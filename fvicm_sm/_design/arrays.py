"""Present the array constructor's arguments as a frame and a formula."""

from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._formula import frames
from fvicm_sm._formula.parse import Formula, IndexTerm


def frame_and_formula(
    endog: Any, exog: Any, modifier: Any, covariates: Any
) -> tuple[pd.DataFrame, Formula]:
    labelled = [each for each in (endog, exog) if isinstance(each, pd.Series | pd.DataFrame)]
    frame = pd.DataFrame(index=labelled[0].index if labelled else pd.RangeIndex(len(endog)))

    def add(block: Any, argument: str, stem: str) -> tuple[str, ...]:
        codes = []
        for name, values in _named_columns(block, stem):
            if name in frame:
                raise ValueError(f"Two of the arrays' columns are named '{name}'. Rename one.")
            frame[name] = frames.row_argument(frame, values, argument).array
            codes.append(name)
        return tuple(codes)

    outcomes = add(endog, "endog", "y")
    exposures = add(exog, "exog", "x")
    if len(outcomes) != 1 or not exposures:
        raise ValueError("endog must be one column, and exog one or more columns of exposures.")
    modifiers = [(), *((code,) for code in add(modifier, "modifier", "G"))]
    indices = tuple(IndexTerm(exposures, product) for product in modifiers)
    linear = tuple((code,) for code in add(covariates, "covariates", "z"))
    return frame, Formula(outcomes[0], indices, linear, is_literal=True)


def _named_columns(block: Any, stem: str) -> list[tuple[str, Any]]:
    if block is None:
        return []
    if isinstance(block, pd.Series):
        return [(stem if block.name is None else str(block.name), block)]
    if isinstance(block, pd.DataFrame):
        return [(str(name), values) for name, values in block.items()]
    columns = np.asarray(block).reshape(len(block), -1).T
    if len(columns) == 1 and stem in ("y", "G"):
        return [(stem, columns[0])]
    return [(f"{stem}{position}", values) for position, values in enumerate(columns, start=1)]
