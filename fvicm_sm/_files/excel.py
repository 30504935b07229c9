"""The first sheet of a workbook that has data. Its cells are read as those of delimited text."""

import datetime
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import pandas as pd

from fvicm_sm._files.ids import id_text
from fvicm_sm._files.kinds import cut_short
from fvicm_sm._files.libraries import library
from fvicm_sm._files.numbers import MISSING
from fvicm_sm._files.text import TextTable, check_header, find_header
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning


def read_excel(
    path: Path, key: str | None, as_text: Callable[[list[str]], Collection[str]], keeps_zeros: bool
) -> pd.DataFrame:
    rows = [row for row in _cells(path) if any(cell != "" for cell in row)]
    number, header = find_header(list(enumerate(map(id_text, rows[:200]))), key)
    check_header(path, header)
    if not (body := rows[number + 1 :]):
        raise ValueError(f"'{path}' has a header but no data.")
    reader, kept, columns = TextTable(path, "", "", ".", header, number), as_text(header), {}
    for name, cells in zip(header, zip(*body, strict=True), strict=False):
        text = id_text(cells)
        known = [cell for cell, each in zip(cells, text, strict=True) if each not in MISSING]
        if known and all(isinstance(cell, datetime.date) for cell in known):
            columns[name] = pd.to_datetime(reader.column(text, True, True), format="ISO8601")
        elif known and all(isinstance(cell, bool) for cell in known):
            columns[name] = pd.array([c if isinstance(c, bool) else None for c in cells], "boolean")
        else:
            columns[name] = reader.column(text, name in kept, keeps_zeros)
    return pd.DataFrame(columns)


def _cells(path: Path) -> list[list[Any]]:
    calamine = library("python_calamine", path)
    try:
        book = calamine.CalamineWorkbook.from_path(str(path))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except calamine.CalamineError as error:
        raise cut_short(path, error) from None
    if not (filled := [name for name, sheet in sheets.items() if sheet.height > 1]):
        raise ValueError(f"'{path}' has no sheet with data.")
    if len(filled) > 1:
        message = (
            f"'{path}' has {len(filled)} sheets with data. Only the first, '{filled[0]}', is read."
        )
        warn(message, DataWarning)
    return sheets[filled[0]].to_python()
