"""Lists of subjects that go with a binary file: .fam, .psam, .sample, and a kinship's .id."""

import unicodedata
from dataclasses import replace
from pathlib import Path

from fvicm_sm._files.ids import Claim, IdColumn
from fvicm_sm._files.kinds import cut_short


def read_subjects(path: Path) -> list[IdColumn]:
    """Read a list in PLINK's manner: the columns headed FID and IID, or else the first two."""
    rows = _rows(path)
    names = ["FID", "IID"] if len(rows[0]) > 1 else ["IID"]
    while rows and (rows[0][0].startswith("#") or rows[0][:2] == ["FID", "IID"]):
        if (heading := rows.pop(0))[0].lstrip("#") in ("FID", "IID"):
            names = [name.lstrip("#") for name in heading]
    claims = {"IID": Claim.IID, "FID": Claim.FAMILIES}
    return [
        IdColumn(name, _column(path, rows, names.index(name)), claim)
        for name, claim in claims.items()
        if name in names
    ]


def read_sample_file(path: Path, key: str | None) -> list[IdColumn]:
    """Read Oxford's list, whose second line has the columns' types.

    The first column is the subject's id to QCTOOL. To PLINK it is the family's, and the second is
    the subject's. `key` is the name of the data's ids, which can settle that.
    """
    if len(rows := _rows(path)) < 3 or rows[1][0] != "0":
        raise ValueError(f"'{path}' needs a heading, a line of types that starts with 0, and ids.")
    heading = rows[0]
    body = rows[2:]

    def column(position: int, *names: str) -> IdColumn:
        is_named = (key or "").upper() in (heading[position].upper(), *names)
        claim = Claim.GROUPS if is_named else Claim.NAMED
        return IdColumn(
            f"{heading[position]} of the .sample file", _column(path, body, position), claim
        )

    if len(heading) < 2 or heading[1].upper() not in ("ID_2", "ID2", "IID"):
        return [column(0)]
    first = column(0)
    is_distinct = len(set(first.values)) == len(body)
    return [
        replace(first, claim=Claim.FAMILIES),
        column(1, "IID"),
        *([first] if is_distinct else []),
    ]


def _rows(path: Path) -> list[list[str]]:
    """Split as bytes, so that a field in another encoding spoils no other."""
    text = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    if text.isascii():  # quicker
        rows = [fields[:3] for line in text.decode().splitlines() if (fields := line.split())]
    else:
        rows = [[*map(_decode, each[:3])] for line in text.splitlines() if (each := line.split())]
    if not rows:
        raise cut_short(path, "it lists no subjects")
    return rows


def _decode(field: bytes) -> str:
    try:
        return unicodedata.normalize("NFC", field.decode())
    except UnicodeDecodeError:
        return field.decode("latin-1")


def _column(path: Path, rows: list[list[str]], position: int) -> list[str]:
    if not rows or len(rows[-1]) < len(rows[0]) or min(map(len, rows)) <= position:
        raise cut_short(path, "a line lacks fields")
    return [row[position] for row in rows]
