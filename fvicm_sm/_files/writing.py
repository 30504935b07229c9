"""Write CSV that spreadsheets leave alone."""

import csv
from pathlib import Path
from typing import IO, Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def write_csv(table: pd.DataFrame, file: IO[str] | Path, header: bool = True) -> None:
    """Write a table, with an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(file, Path):
        with file.open("w", encoding="utf-8", newline="") as opened:
            return write_csv(table, opened, header)
    writer = csv.writer(file, lineterminator="\n")
    if header:
        writer.writerow(map(_guard, table.columns))
    # This takes a third of the time of pandas' writer, which would be much of a scan's.
    writer.writerows(zip(*(_cells(values) for _, values in table.items()), strict=True))


def _cells(values: pd.Series) -> list[Any]:
    if not values.count():
        return [None] * len(values)
    cells = (values.to_numpy(object, na_value=None) if values.hasnans else values).tolist()
    if values.dtype.kind in "biuf":
        return cells
    return [cell if cell is None else _guard(cell) for cell in cells]


def _guard(text: Any) -> str:
    return f"'{text}" if str(text).startswith(_FORMULA_STARTS) else str(text)


def unguard(text: str) -> str:
    return text.removeprefix("'")
