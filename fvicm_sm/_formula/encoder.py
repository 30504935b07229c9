"""Turn a frame into columns, as a formula learnt to on its training data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fvicm_sm._formula import frames
from fvicm_sm._formula.coding import Coding, Factor, Value, classify, undefined_rows
from fvicm_sm._formula.columns import Matrices, Names
from fvicm_sm._formula.expressions import Columns, Expression
from fvicm_sm._typing import Bools, Floats


@dataclass(frozen=True)
class Encoder:
    """All that a formula learnt from its training data. It holds no rows."""

    names: Names
    expressions: tuple[Expression, ...]
    exposures: tuple[Coding, ...]
    modifiers: Coding
    covariates: Coding

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.expressions for name in each.columns))

    def matrices(self, values: Mapping[str, Value], offset: Floats) -> Matrices:
        n_rows = len(offset)
        return Matrices(
            tuple(coding.columns(values, n_rows) for coding in self.exposures),
            np.column_stack([np.ones(n_rows), self.modifiers.columns(values, n_rows)]),
            self.covariates.columns(values, n_rows),
            offset,
        )

    def encode(self, frame: pd.DataFrame, offset: Floats) -> tuple[Matrices, Bools]:
        """Return the matrices of the frame's complete rows, and which rows those are."""
        raw = {name: frames.column(frame, name) for name in self.columns}
        rows = ~np.any([np.isnan(offset), *map(frames.is_missing, raw.values())], axis=0)
        while rows.any():
            values = evaluate(self.expressions, complete_columns(raw, rows, self.expressions))
            undefined = np.any([undefined_rows(value) for value in values.values()], axis=0)
            if not undefined.any():
                return self.matrices(values, offset[rows]), rows
            rows[rows] = ~undefined
        names = self.names
        exposures = tuple(np.empty((0, len(each))) for each in names.exposures)
        others = (np.empty((0, len(each))) for each in (names.modifiers, names.covariates))
        return Matrices(exposures, next(others), next(others), offset[rows]), rows


def complete_columns(raw: Columns, rows: Bools, expressions: Sequence[Expression]) -> Columns:
    """Take `rows` of each column in a plain dtype, refusing infinities and numbers as text."""
    columns = {name: frames.plain(values, rows) for name, values in raw.items()}
    for expression in expressions:
        for name in expression.columns:
            values = columns[name]
            if frames.is_text(values) and not expression.is_declared_factor:
                # The stray text that is to blame may be in a row that was dropped.
                frames.refuse_numbers_as_text(raw[name].dropna())
            if values.dtype.kind == "f":
                refuse_infinite(name, values.to_numpy())
    return columns


def evaluate(expressions: Sequence[Expression], columns: Columns) -> dict[str, Value]:
    n_rows = len(next(iter(columns.values())))
    values = {each.code: classify(each.code, each(columns), n_rows) for each in expressions}
    for code, value in values.items():
        if not isinstance(value, Factor):
            refuse_infinite(code, value)
    return values


def refuse_infinite(name: str, values: Floats) -> None:
    if count := np.isinf(values).sum():
        raise ValueError(
            f"'{name}' has infinite values ({count:,}), as from the log of zero. Correct them, or "
            "set them to NaN to drop their rows."
        )
