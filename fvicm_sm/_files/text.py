"""Read delimited text as people save it."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from fvicm_sm._files.kinds import kind_of, open_bytes
from fvicm_sm._files.numbers import (
    EXACT_FLOATS,
    MISSING,
    long_integers,
    read_numbers,
    whole_if_possible,
)
from fvicm_sm._formula.frames import examples, is_too_long
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECIMAL_COMMA = re.compile(r"[-+\u2212]?\d*,\d+([eE][-+]?\d+)?")
_LEADING_ZERO = re.compile(r"0\d+")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# Printable ASCII, but for the space and the quote.
_PLAIN = bytes([33, *range(35, 127)])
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
        if (kind := kind_of(path := Path(path))) != "text":
            raise ValueError(f"'{path}' is no delimited text, but in the format of {kind}.")
        encoding = encoding or _detect_encoding(path)
        lines = []
        size = 0
        for line in islice(_lines(path, encoding), 200):
            lines.append(line)
            if (size := size + len(line)) > _SAMPLE_CHARACTERS and len(lines) > 10:
                break
        delimiter = max("\t;,| ", key=lambda each: _regularity(_as_far_as_possible(lines, each)))
        rows = list(_split(lines, delimiter))
        if not _regularity(rows):
            raise ValueError(
                f"'{path}' is empty, or has no commas, semicolons or tabs between its columns."
            )
        line_number, header = find_header(rows, key)
        below = [cells for number, cells in rows if number > line_number]
        if _has_row_names(header, below):
            header.insert(0, "")
        body = [cell for cells in below for cell in cells]
        decimal = decimal or _detect_decimal(path, body, delimiter)
        return cls(
            path=path,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            header=header,
            header_line=line_number,
        )

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and cells of each row of data."""
        width = len(self.header)
        for number, cells in _split(_lines(self.path, self.encoding), self.delimiter):
            if number <= self.header_line:
                continue
            if len(cells) < width or any(cells[width:]):
                raise ValueError(
                    f"Line {number} of '{self.path}' has {len(cells)} fields, but the header has "
                    f"{width}. Correct or delete that line. If it is the last, the file may have "
                    "been cut short."
                )
            yield number, cells[:width]

    def numbers(self, cells: Sequence[str]) -> Floats:
        """Convert cells to numbers, or raise ValueError."""
        return read_numbers(cells, self.decimal)

    def is_number(self, cell: str) -> bool:
        with suppress(ValueError):
            return len(self.numbers([cell])) == 1
        return False

    def frame(self, as_text: Collection[str] = (), keeps_zeros: bool = False) -> pd.DataFrame:
        """Read the whole table. A column is numeric if all of it can be, and not `as_text`.

        If it `keeps_zeros`, a column with a value such as 007 is text too.
        """
        check_header(self.path, self.header)
        if not keeps_zeros and (plain := self._plain_frame(as_text)) is not None:
            return plain
        # One flat list, because the garbage collector would keep visiting a list for each row.
        flat = [cell for _, cells in self.rows() for cell in cells]
        if not flat:
            raise ValueError(f"'{self.path}' has a header but no data.")
        columns = {
            name: self.column(flat[position :: len(self.header)], name in as_text, keeps_zeros)
            for position, name in enumerate(self.header)
        }
        return pd.DataFrame(columns)

    def _plain_frame(self, as_text: Collection[str]) -> pd.DataFrame | None:
        """Give a file that needs no tidying to pandas' parser, which is five times as quick."""
        if (body := self._plain_body()) is None:
            return None
        texts = [position for position, name in enumerate(self.header) if name in as_text]
        read = partial(pd.read_csv, sep=self.delimiter, header=None, keep_default_na=False)
        parsed = read(
            io.BytesIO(body),
            dtype=dict.fromkeys(texts, object),
            na_values=list(MISSING),
            low_memory=False,
            **EXACT_FLOATS,
        )
        numbers = {
            position: each.to_numpy(float) for position, each in parsed.items() if _is_exact(each)
        }
        columns = {position: whole_if_possible(each) for position, each in numbers.items()}
        columns |= {
            position: parsed[position].to_numpy(object, na_value=None) for position in texts
        }
        if others := [position for position in parsed if position not in columns]:
            cells = read(io.BytesIO(body), dtype=object, usecols=others)
            columns |= {
                position: self.column(cells[position].tolist(), False, False) for position in others
            }
        return pd.DataFrame({name: columns[position] for position, name in enumerate(self.header)})

    def _plain_body(self) -> bytes | None:
        """Return the data if it is ASCII with no quote or space, and all its rows are full."""
        if self.encoding != "utf-8" or self.delimiter == " " or self.decimal != ".":
            return None
        with open_bytes(self.path) as file:
            text = file.read().replace(b"\r\n", b"\n").removesuffix(b"\n") + b"\n"
        body = text.split(b"\n", self.header_line)[-1]
        mark = self.delimiter.encode()
        line = mark * (len(self.header) - 1) + b"\n"
        marks = body.translate(None, _PLAIN.replace(mark, b""))
        has_blank_row = body.startswith(line) or b"\n" + line in body
        is_plain = b"\r" not in text and not has_blank_row and marks == line * marks.count(b"\n")
        return body if body and is_plain else None

    def column(self, cells: Sequence[str], is_text: bool, keeps_zeros: bool) -> Any:
        if not is_text and not (keeps_zeros and any(map(_LEADING_ZERO.fullmatch, cells))):
            with suppress(ValueError):
                exact = (
                    long_integers(cells) if is_too_long(numbers := self.numbers(cells)) else None
                )
                return whole_if_possible(numbers) if exact is None else exact
        return [None if cell in MISSING else cell for cell in cells]


def _is_exact(column: pd.Series) -> bool:
    """Tell whether it is numeric, with no value too long for a float."""
    return column.dtype.kind in "if" and not is_too_long(column.to_numpy(float))


def find_header(rows: list[tuple[int, list[str]]], key: str | None) -> tuple[int, list[str]]:
    """Pass over any title, to the first row that has the `key` or else is about full."""
    counts = [sum(map(bool, cells)) for _, cells in rows]
    filled = list(zip(rows, counts, strict=True))
    folded = (key or "\n").casefold()
    candidates = [row for row, count in filled if count > 1 and folded in map(str.casefold, row[1])]
    number, header = (candidates or [row for row, count in filled if 2 * count > max(counts)])[0]
    while not header[-1]:
        header.pop()
    return number, header


def check_header(path: Path, header: Sequence[str]) -> None:
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise ValueError(f"'{path}' has several columns named {examples(repeated)}. Rename them.")


def _has_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """R's write.table gives each row a distinct name, and no heading to those."""
    is_wider = all(len(cells) == len(header) + 1 for cells in rows)
    return is_wider and any(row[-1] for row in rows) and len({row[0] for row in rows}) == len(rows)


def read_words(path: Path, encoding: str | None) -> list[str]:
    """Read a list of names, with spaces, commas or line ends between them."""
    lines = _lines(path, encoding or _detect_encoding(path))
    return [word.strip('"') for line in lines for word in line.replace(",", " ").split()]


def _detect_encoding(path: Path) -> str:
    with open_bytes(path) as file:
        start = file.read(4096)
        for mark, encoding in _MARKS.items():
            if start.startswith(mark):
                return encoding
        if 4 * start.count(0) > len(start):  # UTF-16 without its mark
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        chunk = start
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
        with open_bytes(path) as raw, io.TextIOWrapper(raw, encoding, newline="") as file:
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
            f"Cannot read line {reader.line_num}: {error}. Shorten that field or, if an earlier "
            "line has an unclosed quote, close it."
        ) from None


def _as_far_as_possible(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """With the wrong delimiter, a wide table's line is one field, and too long for that."""
    rows: list[tuple[int, list[str]]] = []
    with suppress(ValueError):
        rows.extend(_split(lines, delimiter))
    return rows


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
