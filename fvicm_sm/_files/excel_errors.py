"""Find a sheet's cells that show an error, such as #DIV/0!. calamine reads them as empty."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

Errors = Iterator[tuple[int, int, str]]


def error_cells(path: Path, sheet: str) -> Errors:
    """Yield the row and column, from 0, and the text of each. Binary workbooks yield none."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as book:
        if "xl/workbook.xml" in book.namelist():
            yield from _in_xlsx(book, sheet)
        elif "content.xml" in book.namelist():
            yield from _in_ods(book.read("content.xml"), sheet)


def _values(element: Element, name: str) -> list[str]:
    """Return the attributes of this name, in whichever namespace."""
    return [value for key, value in element.items() if key.rpartition("}")[2] == name]


def _in_xlsx(book: zipfile.ZipFile, sheet: str) -> Errors:
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link = next(_values(each, "id")[0] for each in sheets if each.get("name") == sheet)
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    content = book.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if not re.search(rb"""\st=["']e["']""", content):
        return
    row = 0
    for line in ElementTree.fromstring(content).iterfind(".//{*}row"):
        row = int(line.get("r", row + 1))
        column = 0
        for cell in line:
            letters = cell.get("r", "").rstrip("0123456789")[::-1]
            column = (
                sum((ord(c) - 64) * 26**position for position, c in enumerate(letters))
                or column + 1
            )
            if cell.get("t") == "e":
                yield row - 1, column - 1, cell.findtext("{*}v") or "#VALUE!"


def _in_ods(content: bytes, sheet: str) -> Errors:
    if b'value-type="error"' not in content:
        return

    def placed(elements: Iterator[Element], kind: str) -> Iterator[tuple[range, Element]]:
        start = 0
        for each in elements:
            count = int([*_values(each, f"number-{kind}-repeated"), "1"][0])
            yield range(start, start := start + count), each

    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    table = next(each for each in tables if sheet in _values(each, "name"))
    for rows, line in placed(table.iterfind(".//{*}table-row"), "rows"):
        for columns, cell in placed(iter(line), "columns"):
            if "error" in _values(cell, "value-type"):
                text = "".join(cell.itertext()).strip()
                yield from ((row, column, text) for row in rows for column in columns)
