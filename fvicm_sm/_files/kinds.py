"""Tell a file's format by its first bytes, or else by its name."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

GENOTYPES = ("PLINK", "BGEN", "VCF")
_STARTS = {
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"HEADER RECORD*******LIB": "SAS transport",
    b"PAR1": "Parquet",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"##fileformat=VCF": "VCF",
    b"BCF\x02": "VCF",
    b"l\x1b": "PLINK",
}
_ENDINGS = {
    ".dta": "Stata",
    ".por": "SPSS portable",
    ".sas7bdat": "SAS",
    ".bgen": "BGEN",
    ".vcf": "VCF",
    ".bcf": "VCF",
}
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

_AS_CSV = "Save its table as CSV."
_AS_PGEN = "Convert it with plink2's --make-pgen."
_UNREAD_STARTS = {
    (
        b"RDX",
        b"RDA",
        b"X\n\x00\x00",
    ): f"an R data file. {_AS_CSV} Or use r_bridge.fit, or the R package.",
    (b"ARROW1", b"FEA1"): "a Feather file. Save it as Parquet.",
    (b"\x89HDF",): f"an HDF5 file. {_AS_CSV}",
    (b"SQLite format",): f"an SQLite database. {_AS_CSV}",
    (b"\x80\x04", b"\x80\x05", b"\x93NUMPY"): f"a pickle or a NumPy file. {_AS_CSV}",
    (b"%PDF",): f"a PDF. {_AS_CSV}",
    (b"COREARRAY",): "a GDS file. Export it as VCF.",
    (b"PK\x03\x04",): "a zip archive, and no workbook. Unpack it.",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed, and not with gzip. Unpack it.",
}
_UNREAD_ENDINGS = {
    (".ped", ".tped", ".traw"): f"PLINK's text format. {_AS_PGEN}",
    (".sample",): "only the list of subjects of a BGEN file. Name the .bgen beside it.",
    (".bgi", ".tbi", ".csi"): "only an index. Name the file that it belongs to.",
    (".gen", ".haps"): f"an Oxford text file. {_AS_PGEN}",
    (".json", ".jsonl", ".xml"): f"JSON or XML. {_AS_CSV}",
}


def ending(path: Path) -> str:
    """Return the suffix in lower case, looking past that of gzip."""
    return Path(path.name.lower().removesuffix(".gz").removesuffix(".bgz")).suffix


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


@contextmanager
def open_bytes(path: Path) -> Iterator[Any]:
    try:
        with gzip.open(path) if is_gzip(path) else path.open("rb") as file:
            yield file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise cut_short(path, error) from None


def kind_of(path: Path) -> str:
    """Name a format that can be read, which is "text" unless it is plainly another."""
    with open_bytes(path) as file:
        start = file.read(64)
    if start.startswith(b"PK\x03\x04") and ending(path) in _WORKBOOKS:
        return "Excel"
    known = next((kind for mark, kind in _STARTS.items() if start.startswith(mark)), None)
    if known := known or _ENDINGS.get(ending(path)):
        return known
    unread = [what for marks, what in _UNREAD_STARTS.items() if start.startswith(marks)]
    unread += [what for ends, what in _UNREAD_ENDINGS.items() if ending(path) in ends]
    if unread:
        raise ValueError(f"'{path}' cannot be read: it is {unread[0]}")
    return "text"


def cut_short(path: Path, cause: object) -> ValueError:
    """Return the error for a damaged file, in one line."""
    reason = " ".join(str(cause).split()).rstrip(".")
    return ValueError(
        f"Cannot read '{path}', which is cut short or damaged ({reason}). Copy or write it again."
    )


def check_last_line(path: Path) -> None:
    """Programs end every line, so a file of theirs that stops within one has lost its end."""
    if not is_gzip(path) and path.stat().st_size:
        with path.open("rb") as file:
            file.seek(-1, 2)
            if file.read() not in b"\r\n":
                raise cut_short(path, "its last line has no end")
