"""Choose the usable rows of a frame and evaluate a formula on them, to fit or to predict."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.suspects import (
    warn_of_missing_codes,
    warn_of_transport_zeros,
    warn_of_twin_levels,
)
from fvicm_sm._design.value_checks import check_factors, refuse_infinite, refuse_numbers_as_text
from fvicm_sm._formula import frames
from fvicm_sm._formula.coding import Factor, Value, classify, undefined_rows
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._formula.encoder import Encoder, build_encoder
from fvicm_sm._formula.expressions import Columns, Expression
from fvicm_sm._formula.habits import refuse_bitwise
from fvicm_sm._formula.parse import Formula
from fvicm_sm._formula.row_dependence import check_new_rows, settle
from fvicm_sm._typing import Bools, Floats
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

_MOST_ATTEMPTS = 3


@dataclass(frozen=True)
class Training:
    """An encoder, and the raw `columns` and expressions' `values` on the `rows` to be used.

    `gaps` counts the rows that each column or expression lost.
    """

    encoder: Encoder
    expressions: Mapping[str, Expression]
    outcome: Value
    values: Mapping[str, Value]
    columns: Columns
    rows: Bools
    gaps: dict[str, int]

    @property
    def factors(self) -> set[str]:
        """The raw columns that are levels, as under C(), and have no values in between."""
        return {
            name
            for each in self.encoder.expressions
            if isinstance(self.values[each.code], Factor) and _is_relabelled(each)
            for name in each.columns
        }


def _is_relabelled(expression: Expression) -> bool:
    """Tell C(x) from a factor that is cut from numbers, such as x > 3."""
    return bool(re.fullmatch(r"C\((\w+|Q\([^()]*\))(,.*)?\)", expression.code, re.S))


def learn(
    formula: Formula,
    frame: pd.DataFrame,
    namespace: Mapping[str, Any],
    required: Sequence[pd.Series],
    rows: Bools,
    missing: str,
) -> Training:
    """Train on those of `rows` that are complete in the formula's columns and in `required`."""
    codes = dict.fromkeys([formula.outcome, *formula.predictors, *formula.times, *formula.strata])
    untrained = [
        Expression.literal(code)
        if formula.is_literal
        else Expression.resolve(code, frame, namespace)
        for code in codes
    ]
    raw = {
        name: frames.row_argument(
            frame, name if frames.has_column(frame, name) else namespace[name], name
        )
        for expression in untrained
        for name in expression.columns
    }
    # Rows go before any transform is trained: one NaN under center() would spoil them all.
    gaps = {str(each.name): frames.is_missing(each) & rows for each in [*raw.values(), *required]}
    rows = rows & ~_to_drop(gaps, rows, missing, "missing")
    lost = Counter({name: int(gap.sum()) for name, gap in gaps.items()})
    for attempt in count():
        columns = _complete_columns(raw, rows, untrained)
        expressions = [_train(each, columns, formula.is_literal) for each in untrained]
        values = _evaluate(expressions, columns)
        gaps = {code: undefined_rows(value) for code, value in values.items()}
        undefined = _to_drop(gaps, rows[rows], missing, "undefined (NaN)")
        if not undefined.any():
            break
        if attempt == _MOST_ATTEMPTS:
            raise ValueError(
                f"Dropping the rows where it is undefined leaves others so: {_counts(gaps)}. "
                "Compute such an expression, as a lag, as a column before fitting."
            )
        message = f"Dropping the rows in which an expression is undefined: {_counts(gaps)}."
        warn(message, DataWarning)
        lost.update({code: int(gap.sum()) for code, gap in gaps.items()})
        rows[rows] = ~undefined

    by_code = {expression.code: expression for expression in expressions}
    modifiers = [by_code[code] for term in formula.indices for code in term.modifier]
    check_factors([by_code[code] for code in formula.predictors], modifiers, values)
    for name, column in columns.items():
        is_genotype = any(name in each.columns for each in modifiers)
        warn_of_missing_codes(name, column, is_genotype)
        warn_of_twin_levels(name, column)
        is_transformed = any(name in each.columns and not each.is_bare for each in expressions)
        warn_of_transport_zeros(name, column, is_transformed)
    encoder = build_encoder(formula, by_code, values)
    return Training(
        encoder=encoder,
        expressions=by_code,
        outcome=values[formula.outcome],
        values=values,
        columns=columns,
        rows=rows,
        gaps=dict(+lost),
    )


def _train(expression: Expression, columns: Columns, is_literal: bool) -> Expression:
    if is_literal or expression.columns == (expression.code,):
        return replace(expression, is_rowwise=True)
    trained = expression.memorise(columns)
    refuse_bitwise(trained.code, trained.program, partial(trained.evaluate, columns=columns))
    return settle(trained, columns)


def encode(encoder: Encoder, frame: pd.DataFrame, offset: Floats) -> tuple[Matrices, Bools]:
    """Return the matrices of the frame's complete rows, and which rows those are."""
    _, values, rows = evaluate_expressions(encoder.expressions, frame, offset)
    return encoder.matrices(values, offset[rows]), rows


def evaluate_expressions(
    expressions: Sequence[Expression], frame: pd.DataFrame, offset: Floats
) -> tuple[Columns, dict[str, Value], Bools]:
    """Return the raw columns and the expressions' values in the complete rows, and those rows."""
    raw = {name: frames.column(frame, name) for each in expressions for name in each.columns}
    rows = ~np.any([np.isnan(offset), *map(frames.is_missing, raw.values())], axis=0)
    while rows.any():
        columns = _complete_columns(raw, rows, expressions)
        for expression in expressions:
            check_new_rows(expression, columns)
        values = _evaluate(expressions, columns)
        undefined = np.any([undefined_rows(value) for value in values.values()], axis=0)
        if not undefined.any():
            return columns, values, rows
        rows[rows] = ~undefined
    return {}, {}, rows


def _complete_columns(raw: Columns, rows: Bools, expressions: Sequence[Expression]) -> Columns:
    """Take `rows` of each column in a plain dtype, refusing infinities and numbers as text."""
    columns = {name: frames.plain(values, rows) for name, values in raw.items()}
    for expression in expressions:
        for name in expression.columns:
            values = columns[name]
            if frames.is_text(values) and not expression.is_declared_factor:
                # The stray text that is to blame may be in a row that was dropped.
                refuse_numbers_as_text(raw[name].dropna())
            if values.dtype.kind == "f":
                refuse_infinite(name, values.to_numpy())
    return columns


def _evaluate(expressions: Sequence[Expression], columns: Columns) -> dict[str, Value]:
    n_rows = len(next(iter(columns.values())))
    values = {each.code: classify(each.code, each(columns), n_rows) for each in expressions}
    for code, value in values.items():
        if not isinstance(value, Factor):
            refuse_infinite(code, value)
    return values


def _counts(gaps: Mapping[str, Bools]) -> str:
    return ", ".join(f"'{name}' ({gap.sum():,})" for name, gap in gaps.items() if gap.any())


def _to_drop(gaps: Mapping[str, Bools], rows: Bools, missing: str, problem: str) -> Bools:
    drop = np.any(list(gaps.values()), axis=0)
    if not rows.any():
        raise ValueError("There are no rows to fit. Check the data and subset.")
    if drop.any() and missing == "raise":
        raise ValueError(
            f"Values are {problem} in {_counts(gaps)}. Fill them in, or pass missing='drop'."
        )
    if drop[rows].all():
        raise ValueError(f"No complete row is left: values are {problem} in {_counts(gaps)}.")
    return drop
