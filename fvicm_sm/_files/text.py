"""Read delimited text as people save it, and write text that spreadsheets leave alone."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from fvicm_sm._formula.frames import examples
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

MISSING = frozenset(["", ".", "NA", "na", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"])
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_SAMPLE_CHARACTERS = 2_000_000


@dataclass(frozen=True)
class TextTable:
    """A delimited file whose layout is known. Its data follows line `header_line`."""

    path: Path
    encoding: str
    delimiter: str
    decimal: str
    header: list[str]
    header_line: int

    @classmethod
    def open(
        cls, path: Any, key: str | None, encoding: str | None = None, decimal: str | None = None
    ) -> "TextTable":
        """Work out the layout. `key`, a column that is expected, helps to find the header."""
        path = Path(path)
        encoding = encoding or _detect_encoding(path)
        lines, size = [], 0
        for line in islice(_lines(path, encoding), 200):
            lines.append(line)
            if (size := size + len(line)) > _SAMPLE_CHARACTERS and len(lines) > 10:
                break
        delimiter = max("\t;,| ", key=lambda each: _regularity(list(_split(lines, each))))
        rows = list(_split(lines, delimiter))
        if not _regularity(rows):
            raise ValueError(
                f"'{path}' is empty, or has no commas, semicolons or tabs between its columns."
            )
        widest = max(sum(map(bool, cells)) for _, cells in rows)
        candidates = [row for row in rows if key in row[1] and sum(map(bool, row[1])) > 1]
        line_number, header = (
            candidates or [row for row in rows if 2 * sum(map(bool, row[1])) > widest]
        )[0]
        while not header[-1]:
            header.pop()
        body = [cell for number, cells in rows if number > line_number for cell in cells]
        decimal = decimal or _detect_decimal(path, body, delimiter)
        return cls(path, encoding, delimiter, decimal, header, line_number)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and cells of each row of data."""
        width = len(self.header)
        for number, cells in _split(_lines(self.path, self.encoding), self.delimiter):
            if number <= self.header_line:
                continue
            if len(cells) < width or any(cells[width:]):
                raise ValueError(
                    f"Line {number} of '{self.path}' has {len(cells)} fields, but the header has "
                    f"{width}. Correct or delete that line."
                )
            yield number, cells[:width]

    def numbers(self, cells: Sequence[str]) -> Floats:
        """Convert cells to numbers, or raise ValueError."""
        if not MISSING.isdisjoint(cells):
            cells = ["nan" if cell in MISSING else cell for cell in cells]
        # Python's float() would read 1_2 as 12. Beside a decimal comma, a point is no number's.
        if "_" in (text := "".join(cells)) or (self.decimal == "," and "." in text):
            raise ValueError("Some cells are not numbers.")
        if self.decimal == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        return np.fromiter(map(float, cells), float, len(cells))

    def frame(self, as_text: Collection[str] = ()) -> pd.DataFrame:
        """Read the whole table. A column is numeric if all of it can be, and not `as_text`."""
        if repeated := [name for name, count in Counter(self.header).items() if name and count > 1]:
            raise ValueError(
                f"'{self.path}' has several columns named {examples(repeated)}. Rename them."
            )
        # One flat list, because the garbage collector would keep visiting a list for each row.
        flat = [cell for _, cells in self.rows() for cell in cells]
        if not flat:
            raise ValueError(f"'{self.path}' has a header but no data.")
        columns: dict[str, Any] = {}
        for at, name in enumerate(self.header):
            cells, numbers = flat[at :: len(self.header)], None
            if name not in as_text:
                with suppress(ValueError):
                    numbers = whole_if_possible(self.numbers(cells))
            text = (None if cell in MISSING else cell for cell in cells)
            columns[name] = list(text) if numbers is None else numbers
        return pd.DataFrame(columns)


def whole_if_possible(values: Floats) -> Any:
    """Return whole numbers as nullable integers, so that they print without a decimal point."""
    known = values[~np.isnan(values)]
    is_whole = (np.abs(known) < 2**53).all() and (known == known.round()).all()
    return pd.array(values, dtype="Int64") if is_whole else values


def _open_bytes(path: Path) -> Any:
    return gzip.open(path) if path.suffix == ".gz" else path.open("rb")


def _detect_encoding(path: Path) -> str:
    with _open_bytes(path) as file:
        start = file.read(4096)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise ValueError(f"'{path}' is a workbook or an archive. Save it as CSV.")
        for mark, encoding in _MARKS.items():
            if start.startswith(mark):
                return encoding
        if 4 * start.count(0) > len(start):  # UTF-16 without its mark
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        decoder, chunk = codecs.getincrementaldecoder("utf-8")(), start
        try:
            while chunk:
                decoder.decode(chunk)
                chunk = file.read(2**20)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            message = (
                f"'{path}' is not UTF-8, so it is read as Windows-1252. If names look wrong, "
                "give its encoding."
            )
            warn(message, DataWarning)
            return "cp1252"
    return "utf-8"


def _lines(path: Path, encoding: str) -> Iterator[str]:
    try:
        with io.TextIOWrapper(_open_bytes(path), encoding, newline="") as file:
            for line in file:
                # macOS may write an accent apart from its letter.
                yield unicodedata.normalize("NFC", line.lstrip("\ufeff").rstrip("\x1a"))
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"'{path}' cannot be read as {encoding} ({error}). Give its encoding, or use UTF-8."
        ) from None


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and trimmed cells of each row that is not blank."""
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := list(map(str.strip, row))):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(
            f"Cannot read line {reader.line_num}: {error}. Look for an unclosed quote."
        ) from None


def _regularity(rows: list[tuple[int, list[str]]]) -> float:
    """Return the share of rows that have the commonest number of fields, if it is above one."""
    widths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
    return max(widths.values()) / len(rows) if widths else 0.0


def _detect_decimal(path: Path, cells: list[str], delimiter: str) -> str:
    with_comma = [cell for cell in cells if "," in cell and _DECIMAL_COMMA.fullmatch(cell)]
    with_point = sum(
        "." in cell and bool(_DECIMAL_COMMA.fullmatch(cell.replace(".", ","))) for cell in cells
    )
    if len(with_comma) <= with_point:
        return "."
    if delimiter != ";" and all(map(_THOUSANDS.fullmatch, with_comma)):
        raise ValueError(
            f"In '{path}', the comma in '{with_comma[0]}' could mark decimals or thousands. Say "
            "which is the decimal mark, or save the file without thousands separators."
        )
    return ","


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
