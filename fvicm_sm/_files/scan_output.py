"""A scan's CSV file, and the JSON record beside it that lets a stopped scan resume."""

import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._arguments import (
    FilePath,
)
from fvicm_sm._files.numbers import whole_if_possible
from fvicm_sm._files.writing import unguard, write_csv
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

FORMAT_VERSION = 3
_TEXT = ["variant", "chrom", "effect_allele", "other_allele", "status", "note"]


def typed(table: pd.DataFrame) -> pd.DataFrame:
    """Give the columns the same types, whether they come from memory or from a file."""
    text = {
        name: pd.Series(table[name].to_numpy(object, na_value=None), table.index, object)
        for name in _TEXT
    }
    positions = table["pos"].to_numpy(dtype=float, na_value=np.nan)
    return table.assign(**text, pos=whole_if_possible(positions))


def record_path(path: Path) -> Path:
    return path.with_name(path.name + ".json")


class ScanFile:
    """Appends blocks. The record counts only whole ones, so a half-written block is dropped."""

    def __init__(
        self,
        path: FilePath,
        fingerprint: Callable[[int], str],
        attrs: dict[str, Any],
        overwrite: bool,
    ) -> None:
        """`fingerprint` hashes the inputs as a given format does."""
        self.path = Path(path)
        if not self.path.parent.is_dir():
            raise FileNotFoundError(
                f"The folder '{self.path.parent}' does not exist. Create it first."
            )
        previous = None if overwrite else _record_to_resume(self.path, fingerprint)
        self.record: dict[str, Any] = previous or {
            "format_version": FORMAT_VERSION,
            "fingerprint": fingerprint(FORMAT_VERSION),
            "rows": 0,
            "bytes": 0,
            "attrs": attrs,
        }
        if previous is None:
            self._save_record()

    @property
    def rows_done(self) -> int:
        return int(self.record["rows"])

    def written(self) -> Iterator[pd.DataFrame]:
        """Yield the rows that are there already, some at a time."""
        if self.rows_done:
            yield from _read_rows(self.path, self.rows_done)

    def append(self, block: pd.DataFrame) -> None:
        with self.path.open("a", encoding="utf-8", newline="") as file:
            file.truncate(self.record["bytes"])
            write_csv(block, file, header=self.rows_done == 0)
            file.flush()
            os.fsync(file.fileno())
        self.record |= {"rows": self.rows_done + len(block), "bytes": self.path.stat().st_size}
        self._save_record()

    def _save_record(self) -> None:
        draft = self.path.with_name(f".{self.path.name}.draft")
        draft.write_text(json.dumps(self.record, indent=1), encoding="utf-8")
        draft.replace(record_path(self.path))


_ADVICE = "Choose another name, or ask to overwrite it."


def _record_to_resume(path: Path, fingerprint: Callable[[int], str]) -> dict[str, Any] | None:
    if not path.exists() and not record_path(path).exists():
        return None
    if (record := _read_record(path)) is None:
        raise FileExistsError(
            f"'{path}' or its .json exists, and is not a scan to resume. {_ADVICE}"
        )
    if not path.exists():
        return None
    version = record["format_version"]
    earlier = f"'{path}' is a scan of format {version}, whose p-values differ from this release's"
    is_outdated = version == 1 or (version == 2 and _has_refits(path, record))
    if is_outdated and not _is_finished(record):
        raise ValueError(f"{earlier}, so it cannot be finished. read_scan opens it. {_ADVICE}")
    if record["fingerprint"] != fingerprint(version):
        raise ValueError(
            f"'{path}' is from a scan with other data, genotypes or options. {_ADVICE}"
        )
    _check_length(path, record)
    if is_outdated:
        message = f"{earlier}. It is finished, and kept as it is. To scan again, overwrite it."
        warn(message, DataWarning)
    return record if is_outdated else record | {"format_version": FORMAT_VERSION}


def _has_refits(path: Path, record: dict[str, Any]) -> bool:
    """Format 2 differs from format 3 in those alone."""
    parts = _read_rows(path, record["rows"]) if record["rows"] else ()
    return any("mse" in part and part["mse"].notna().any() for part in parts)


def _is_finished(record: dict[str, Any]) -> bool:
    return bool(record["rows"] == record["attrs"]["n_variants"])


def _read_record(path: Path) -> dict[str, Any] | None:
    try:
        record = json.loads(record_path(path).read_text(encoding="utf-8"))
        version = record["format_version"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise ValueError(f"'{path}' has format version {version}. Upgrade fvicm-sm to read it.")
    return record


def _check_length(path: Path, record: dict[str, Any]) -> None:
    size = path.stat().st_size
    if size < record["bytes"] or (_is_finished(record) and size > record["bytes"]):
        raise ValueError(f"'{path}' was changed after the scan wrote it. {_ADVICE}")


def _read_rows(path: Path, count: int | None) -> Iterator[pd.DataFrame]:
    kinds = dict.fromkeys(_TEXT, object) | {"n": int, "n_missing": int}
    with pd.read_csv(
        path,
        dtype=defaultdict(lambda: float, kinds),
        float_precision="round_trip",  # pandas' own parser can be off in the last digit
        keep_default_na=False,
        na_values=[""],
        nrows=count or None,
        chunksize=50_000,
    ) as parts:
        for part in parts:
            text = {name: part[name].map(unguard, na_action="ignore") for name in _TEXT}
            yield typed(part.assign(**text)[:count])


def read_scan(path: FilePath) -> pd.DataFrame:
    """Read the output of `scan`.

    Parameters
    ----------
    path : str or path
        The CSV file. Its ``.json`` record, if present, supplies the table's `attrs`.

    Returns
    -------
    DataFrame
    """
    record = _read_record(path := Path(path))
    table = pd.concat(_read_rows(path, record["rows"] if record else None))
    if record:
        table.attrs = record["attrs"]
        if record["rows"] < (total := table.attrs["n_variants"]):
            message = f"The scan stopped at {len(table):,} of {total:,} variants. Rerun to resume."
            warn(message, DataWarning)
    return table
