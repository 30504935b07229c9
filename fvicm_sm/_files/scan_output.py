"""A scan's CSV file, and the JSON record beside it that lets a stopped scan resume."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._files.text import unguard, whole_if_possible, write_csv
from fvicm_sm.exceptions import DataWarning

FORMAT_VERSION = 1
_TEXT = ["variant", "chrom", "effect_allele", "other_allele", "status", "note"]


def typed(table: pd.DataFrame) -> pd.DataFrame:
    """Give the columns the same types, whether they come from memory or from a file."""
    text = {name: table[name].astype(object).where(table[name].notna(), None) for name in _TEXT}
    positions = table["pos"].to_numpy(dtype=float, na_value=np.nan)
    return table.assign(**text, pos=whole_if_possible(positions))


def record_path(path: Path) -> Path:
    return path.with_name(path.name + ".json")


class ScanFile:
    """Appends blocks. The record counts only whole ones, so a half-written block is dropped."""

    def __init__(self, path: Any, fingerprint: str, attrs: dict[str, Any], overwrite: bool) -> None:
        self.path = Path(path)
        self.record: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "fingerprint": fingerprint,
            "refits": "guarded",
            "rows": 0,
            "bytes": 0,
            "attrs": attrs,
        }
        if not self.path.parent.is_dir():
            raise FileNotFoundError(
                f"The folder '{self.path.parent}' does not exist. Create it first."
            )
        if not overwrite and (self.path.exists() or record_path(self.path).exists()):
            previous = _read_record(self.path)
            if previous is None:
                raise FileExistsError(
                    f"'{path}' or its .json exists, and is not a scan to resume. {_ADVICE}"
                )
            if self.path.exists():
                if previous["fingerprint"] != fingerprint:
                    raise ValueError(
                        f"'{path}' is from a scan with other data, genotypes or options. {_ADVICE}"
                    )
                _check_length(self.path, previous)
                self.record = (
                    previous if _has_joint_refits(self.path, previous) else self.record | previous
                )
                if "refits" not in self.record and self.rows_done < attrs["n_variants"]:
                    raise ValueError(
                        f"'{path}' was begun by a release whose refits were joint fits, and the "
                        f"rest would be guarded ones, with other loadings. {_ADVICE}"
                    )
        self._save_record()

    @property
    def rows_done(self) -> int:
        return int(self.record["rows"])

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


def _read_record(path: Path) -> dict[str, Any] | None:
    try:
        record = json.loads(record_path(path).read_text(encoding="utf-8"))
        version = record["format_version"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise ValueError(f"'{path}' has format version {version}. Upgrade fvicm-sm to read it.")
    return record


def _has_joint_refits(path: Path, record: dict[str, Any]) -> bool:
    if "refits" in record or not record["rows"]:
        return False
    return bool(pd.read_csv(path, usecols=["mse"], nrows=record["rows"])["mse"].notna().any())


def _check_length(path: Path, record: dict[str, Any]) -> None:
    size, is_finished = path.stat().st_size, record["rows"] == record["attrs"]["n_variants"]
    if size < record["bytes"] or (is_finished and size > record["bytes"]):
        raise ValueError(f"'{path}' was changed after the scan wrote it. {_ADVICE}")


def read_scan(path: Any) -> pd.DataFrame:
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
    rows = record["rows"] if record else None
    table = pd.read_csv(path, dtype=object, keep_default_na=False, na_values=[""], nrows=rows)
    for name, values in table.items():
        if name in _TEXT:
            table[name] = values.map(unguard, na_action="ignore")
        else:  # pandas' own parser can be off in the last digit
            table[name] = values.astype(int if name in ("n", "n_missing") else float)
    table = typed(table)
    if record:
        table.attrs = record["attrs"]
        if record["rows"] < (total := table.attrs["n_variants"]):
            message = f"The scan stopped at {len(table):,} of {total:,} variants. Rerun to resume."
            warnings.warn(message, DataWarning, stacklevel=2)
    return table
