"""The files of Stata, SPSS and SAS, whose values may have labels or be declared missing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fvicm_sm._files.kinds import cut_short
from fvicm_sm._files.libraries import library

READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def read_labelled(path: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    pyreadstat = library("pyreadstat", path)
    options: dict[str, Any] = {"encoding": encoding} if encoding and kind != "SPSS portable" else {}
    try:
        frame, about = getattr(pyreadstat, READERS[kind])(
            str(path), dates_as_pandas_datetime=True, **options
        )
        labels = about.variable_value_labels
        catalogs = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
        if kind == "SAS" and (catalog := next(filter(Path.exists, catalogs), None)):
            formats = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
            labels = {name: formats.get(each, {}) for name, each in about.variable_to_label.items()}
    except Exception as error:  # its own kinds are public only in later versions
        raise cut_short(path, f"or in another encoding; {error}") from None
    if kind == "SAS transport" and path.stat().st_size % 80:
        raise cut_short(path, "its last record is incomplete")
    return pd.DataFrame(
        {name: _column(values, labels.get(name, {})) for name, values in frame.items()}
    )


def _column(values: pd.Series, labels: Mapping[Any, str]) -> Any:
    """Labels make a factor, in the order of its codes, if every value has one of its own."""
    if not pd.api.types.is_numeric_dtype(values):
        values = values.mask(values == "")  # these programs have no other missing text
    codes = sorted(values.dropna().unique()) if labels else []
    names = [labels.get(code) for code in codes]
    if not codes or None in names or len(set(names)) < len(names):
        return values.infer_objects()
    return pd.Categorical(values.map(labels), names, ordered=True)
