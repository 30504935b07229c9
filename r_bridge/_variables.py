"""Let the library evaluate an R formula's variables, by calling back into R.

The library decides which rows an effect compares, in raw columns. R only says what its own
expressions, such as poly(age, 2), come to for those rows.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.assembly import with_columns
from fvicm_sm._design.design import Design
from fvicm_sm._formula import frames
from fvicm_sm._formula.expressions import Expression
from r_bridge import _wire

Evaluator = Callable[[bytearray], bytearray]
_EVALUATOR: ContextVar[Evaluator] = ContextVar("evaluator")


@contextmanager
def evaluating_with(evaluator: Evaluator) -> Iterator[None]:
    """Use this R function while a request is answered."""
    token = _EVALUATOR.set(evaluator)
    try:
        yield
    finally:
        _EVALUATOR.reset(token)


@dataclass(frozen=True)
class RVariable:
    """One `column` of the variable that R can make with a `recipe`, which only R reads.

    Fits that R users have saved hold this class by its name and fields.
    """

    recipe: bytes
    column: int

    def __call__(self, *columns: pd.Series) -> Any:
        data = pd.concat(columns, axis=1)
        request = bytearray(_wire.dumps({"recipe": self.recipe, "data": data}))
        reply = _wire.loads(bytes(_EVALUATOR.get()(request)))
        if "error" in reply:
            raise ValueError(reply["error"][0])
        for message in reply["warnings"]:
            warnings.warn(message, stacklevel=1)
        values = reply["values"].iloc[:, self.column].reset_index(drop=True)
        is_missing = frames.is_missing(values)
        return values if is_missing.any() else frames.plain(values, ~is_missing)


def with_r_variables(design: Design, source: dict[str, Any]) -> Design:
    """Express a design's variables in R's raw columns. Until now each was a column of its own.

    `source` has the `raw` columns, those of them that are `factors`, the name of `time`, and for
    each of the `variables` its `recipe` and its raw `columns`.
    """
    if source["raw"] is None:
        return design
    data = design.observations
    raw = source["raw"].rename(str).loc[data.rows.labels.map(str)]
    is_complete = np.ones(len(raw), dtype=bool)
    columns = {
        name: frames.plain(values, is_complete)
        for name, values in raw.items()
        if not frames.is_missing(values).any()
    }
    for name, values in columns.items():
        if frames.is_text(values):  # which R may take for levels, however like numbers they look
            columns[name] = values.astype("category")
    variables = {
        name: variable
        for name, variable in (source["variables"] or {}).items()
        if set(variable["columns"]) <= set(columns)
    }
    expressions = tuple(_in_r(each, variables) for each in design.encoder.expressions)
    own = {
        name: pd.Series(values[np.argsort(data.rows.order)]) for name, values in data.raw.items()
    }
    design = replace(design, encoder=replace(design.encoder, expressions=expressions))
    time = None if source["time"] is None else source["time"][0]
    return with_columns(design, own | columns, list(source["factors"]), time)


def _in_r(literal: Expression, variables: dict[str, Any]) -> Expression:
    """Return R's expression for a column, if it has one. It numbers a matrix's columns from 1."""
    for name, variable in variables.items():
        if match := re.fullmatch(re.escape(name) + r"(\d*)", literal.code):
            function = RVariable(variable["recipe"], int(match[1] or 1) - 1)
            columns = tuple(variable["columns"])
            program = f"in_r({', '.join(f'Q({column!r})' for column in columns)})"
            return Expression(literal.code, program, columns, {"in_r": function}, is_rowwise=True)
    return literal


def as_evaluated(design: Design) -> Design:
    """Return the design for rows whose variables R has evaluated already."""
    expressions = tuple(
        replace(Expression.literal(each.code), is_rowwise=True)
        for each in design.encoder.expressions
    )
    return replace(design, encoder=replace(design.encoder, expressions=expressions))
