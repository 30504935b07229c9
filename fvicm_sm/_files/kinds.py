"""Tell a file's format by its first bytes, or else by its name."""

import gzip
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from fvicm_sm._files.libraries import library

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
# Any other mark could be the name of a text's first column, so it needs a binary byte after it.
_TEXT_STARTS = (b"<stata_dta>", b"HEADER RECORD*", b"##fileformat", b"%PDF-", b"RDA2\n", b"RDA3\n")
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

_AS_CSV = "Save its table as CSV."
_AS_PGEN = "Convert it with plink2's --make-pgen."
_FEATHER = "a Feather file. Save it as Parquet."
_UNREAD_STARTS = {
    (b"RDX", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00"): (
        f"an R data file. {_AS_CSV} Or use r_bridge.fit, or the R package."
    ),
    (b"ARROW1", b"FEA1"): _FEATHER,
    (b"\x89HDF",): f"an HDF5 file. {_AS_CSV}",
    (b"SQLite format",): f"an SQLite database. {_AS_CSV}",
    (b"\x80\x04", b"\x80\x05", b"\x93NUMPY"): f"a pickle or a NumPy file. {_AS_CSV}",
    (b"%PDF-",): f"a PDF. {_AS_CSV}",
    (b"COREARRAY",): "a GDS file. Export it as VCF.",
    (b"PK\x03\x04",): "a zip archive, and no workbook. Unpack it.",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed, and not with gzip. Unpack it.",
}
_UNREAD_ENDINGS = {
    (".feather",): _FEATHER,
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


def open_text(path: Path) -> IO[str]:
    """Open a file that PLINK or the like wrote, and whose name tells how it is compressed."""
    opener: Any = {".gz": gzip.open}.get(path.suffix, open)
    if path.suffix == ".zst":
        opener = library("zstandard", path).open
    return opener(path, "rt", encoding="utf-8-sig", errors="replace")


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Give a reader that knows no gzip a plain copy. Its errors then name the original."""
    if path.is_dir() or not is_gzip(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / f"copy{ending(path)}"
        with open_bytes(path) as packed, copy.open("wb") as file:
            shutil.copyfileobj(packed, file)
        try:
            yield copy
        except ValueError as error:
            raise ValueError(str(error).replace(str(copy), str(path))) from None


def ends_with(path: Path, *marks: bytes) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - max(map(len, marks)), 0))
        return file.read().endswith(marks)


def kind_of(path: Path) -> str:
    """Name a format that can be read, which is "text" unless it is plainly another."""
    if path.is_dir():
        if not any(ending(each) in (".parquet", ".pq") for each in path.rglob("*")):
            raise ValueError(f"'{path}' is a folder, with no Parquet files. Name a file.")
        return "Parquet"
    with open_bytes(path) as file:
        start = file.read(512)
    if not start.startswith(_TEXT_STARTS) and not _BINARY.search(start):
        start = b""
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
    """Return the error for a file that is known to be damaged."""
    return ValueError(
        f"Cannot read '{path}', which is cut short or damaged ({_one_line(cause)}). Copy or write "
        "it again."
    )


def unreadable(path: Path, kind: str, cause: object) -> ValueError:
    """Return the error for a file that its reader refuses, for whatever reason."""
    return ValueError(
        f"Cannot read '{path}' as {kind} ({_one_line(cause)}). See whether the program that wrote "
        "it can open it, and if so write it again."
    )


def _one_line(cause: object) -> str:
    return " ".join(str(cause).split()).rstrip(".")


def check_last_line(path: Path) -> None:
    """Programs end every line, so a file of theirs that stops within one has lost its end."""
    if not is_gzip(path) and path.stat().st_size and not ends_with(path, b"\r", b"\n"):
        raise cut_short(path, "its last line has no end")
