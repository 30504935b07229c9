"""Read a table of data, in whichever format it is."""

from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd

from fvicm_sm._arguments import FilePath
from fvicm_sm._files.excel import read_excel
from fvicm_sm._files.kinds import GENOTYPES, kind_of, unpacked
from fvicm_sm._files.labelled import find_catalog, read_labelled
from fvicm_sm._files.parquet import read_parquet
from fvicm_sm._files.text import TextTable
from fvicm_sm._limits import one_of


def read_table(
    path: FilePath, *, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read delimited text, or a file of Stata, SPSS, SAS, Excel or Parquet.

    Labelled values become ordered categoricals, values declared missing become NaN, dates stay
    dates, and a column with a value such as 007 stays text.

    Parameters
    ----------
    path : str or path
        A file, which may be compressed with gzip, or a folder of Parquet files.
    encoding : str, optional
        That of the text, if the file does not say and it is not UTF-8.
    decimal : {".", ","}, optional
        The decimal mark of delimited text. The default is to detect it.

    Returns
    -------
    DataFrame
    """
    decimal = decimal and one_of("decimal", decimal, (".", ","))
    return open_table(path, None, encoding, decimal, keeps_zeros=True)


def open_table(
    path: FilePath,
    key: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    as_text: Callable[[list[str]], Collection[str]] | None = None,
    keeps_zeros: bool = False,
) -> pd.DataFrame:
    """`key` is a column to expect. `as_text` picks from a header those that are no numbers."""
    kind = kind_of(path := Path(path).expanduser())
    as_text = as_text or (lambda header: [each for each in header if each == key])
    if kind in GENOTYPES:
        raise ValueError(
            f"'{path}' holds genotypes, in the format of {kind}. It can be scanned, but is no "
            "table of data: see whether the files are in the right order."
        )
    if kind == "text":
        table = TextTable.open(path, key, encoding, decimal)
        return table.frame(as_text(table.header), keeps_zeros)
    with unpacked(path) as plain:
        if kind == "Excel":
            return read_excel(plain, key, as_text, keeps_zeros)
        if kind == "Parquet":
            return read_parquet(plain)
        return read_labelled(plain, kind, encoding, find_catalog(path))
