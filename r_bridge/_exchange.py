"""Fit R's data from Python, and hand results back."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from fvicm_sm import FVICM, FVICMResults, PooledResults
from fvicm_sm._arguments import Environment, FilePath
from fvicm_sm._formula.expressions import caller_namespace
from r_bridge import _session
from r_bridge._export import export, export_pooled
from r_bridge._front import split_options
from r_bridge._serial import NA_INTEGER

if TYPE_CHECKING:
    from rpy2.robjects import DataFrame as RDataFrame
    from rpy2.robjects import ListVector


def fit(
    formula: str, r_data: "RDataFrame | FilePath", *, eval_env: Environment = 0, **options: object
) -> FVICMResults:
    """Fit the model to an R data frame.

    Parameters
    ----------
    formula : str
        In patsy's syntax, as for `FVICM.from_formula`.
    r_data : rpy2 data frame or path
        A path names an ``.rds`` file.
    eval_env, **options
        The arguments of `FVICM.from_formula`, `groups` among them, and of `FVICM.fit`.

    Returns
    -------
    FVICMResults
        The converted data is its ``model.data.frame``.
    """
    frame = _read_frame(r_data)
    model_options, fit_options = split_options(options)
    model = FVICM.from_formula(formula, frame, eval_env=caller_namespace(eval_env), **model_options)
    results = model.fit(**fit_options)
    results.model.data.frame = frame
    return results


def to_r(results: FVICMResults | PooledResults | pd.DataFrame) -> "ListVector":
    """Convert results to a plain R list, which `saveRDS` can save for an R without Python.

    Parameters
    ----------
    results : FVICMResults, PooledResults or DataFrame
        A DataFrame becomes an R data frame. Pooled results give a `table` of their parameters,
        `loadings` and `summary`.

    Returns
    -------
    rpy2 list
        `coefficients`, `vcov`, `loadings`, `curves`, `fitted.values`, `summary` and more;
        after `r_bridge.fit`, also `data`.
    """
    if isinstance(results, pd.DataFrame):
        return _session.send(results)
    if isinstance(results, PooledResults):
        return _session.send(export_pooled(results) | {"summary": str(results.summary())})
    plain = export(results) | {"summary": str(results.summary())}
    if hasattr(results.model.data, "frame"):
        plain["data"] = results.model.data.frame
    return _session.send(plain)


def _read_frame(r_data: Any) -> pd.DataFrame:
    conversion = _session.robjects().conversion
    if isinstance(r_data, str | PathLike):
        path = Path(r_data).expanduser()
        if not path.is_file():
            raise FileNotFoundError(f"There is no file '{path}'.")
        try:
            r_data = _session.run("readRDS", str(path))
        except Exception as error:  # rpy2's own class
            raise ValueError(
                f"R cannot read '{path}' ({str(error).strip()}). Save it with saveRDS()."
            ) from None
    if (
        isinstance(r_data, pd.DataFrame)
        and pd.DataFrame in conversion.get_conversion().py2rpy.registry
    ):
        # That converter has been at it, and has turned an integer NA into a number.
        integers = r_data.select_dtypes("integer")
        return r_data.assign(**integers.astype("Int64").mask(integers == NA_INTEGER))
    if "data.frame" not in getattr(r_data, "rclass", ()):
        raise TypeError(
            "r_data must be an R data frame, or the path of an .rds file that holds one. For a "
            "pandas frame, use FVICM.from_formula."
        )
    return _session.call("fvicm/R/columns.R", "plain_frame", r_data)
