"""Find expressions whose value for a row depends on other rows, as a rank's does.

New rows would give such an expression other values than it was fitted with. Summaries of
a column are fixed at their fitted values, and what is left is found by its behaviour.
"""

import ast
import hashlib
from collections.abc import Iterator
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._formula.coding import Factor, Value, classify
from fvicm_sm._formula.expressions import Columns, Expression
from fvicm_sm._warnings import warn

_ADVICE = "Compute it as a column before fitting, and give that column for new rows too."


def settle(expression: Expression, columns: Columns) -> Expression:
    """Fix the expression's summaries, and record whether it can be evaluated on other rows."""
    if _is_elementwise(expression, expression.tree):
        return replace(expression, is_rowwise=True)
    expression = _with_fixed_summaries(expression, columns)
    if _behaves_rowwise(expression, columns):
        return replace(expression, is_rowwise=True)
    return replace(expression, is_rowwise=False, fitted_on=_digest(expression, columns))


def check_new_rows(expression: Expression, columns: Columns) -> None:
    if expression.is_rowwise is False and _digest(expression, columns) != expression.fitted_on:
        raise ValueError(
            f"The value of '{expression.code}' for a row depends on the other rows, so it cannot "
            f"be evaluated for rows other than exactly those fitted. {_ADVICE}"
        )
    is_unknown = expression.is_rowwise is None and not _is_elementwise(expression, expression.tree)
    if is_unknown and not _behaves_rowwise(expression, _with_unlike_rows(expression, columns)):
        warn(
            f"The value of '{expression.code}' for a row depends on the other rows, so this is "
            f"wrong unless they are exactly those fitted. {_ADVICE}"
        )


def _is_elementwise(expression: Expression, node: ast.AST) -> bool:
    """Spare the trials for arithmetic, NumPy's universal functions and trained transforms."""
    match node:
        case ast.Constant():
            return True
        case ast.Name():
            return node.id in expression.columns or np.isscalar(expression.names.get(node.id))
        case ast.BinOp() if not isinstance(node.op, ast.MatMult):
            parts = [node.left, node.right]
        case ast.UnaryOp():
            parts = [node.operand]
        case ast.Compare():
            parts = [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id="C" | "I" | "Q")):
            parts = node.args[:1]
        case ast.Call(func=ast.Attribute(value=ast.Name(id=owner), attr=name)) if not node.keywords:
            holder = expression.names.get(owner)
            if not hasattr(holder, "memorize_finish") and not (
                holder is np and isinstance(getattr(np, name, None), np.ufunc)
            ):
                return False
            parts = node.args
        case _:
            return False
    return all(_is_elementwise(expression, each) for each in parts)


def _with_fixed_summaries(expression: Expression, columns: Columns) -> Expression:
    """Replace each part that reduces columns to one value, such as age.mean(), by that value."""
    fixed: dict[str, Any] = {}

    class Fixer(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> Any:
            if isinstance(node, ast.Call | ast.Subscript | ast.Attribute) and node is not root:
                try:
                    value = expression.evaluate(node, columns)
                except ValueError:
                    value = None
                if isinstance(value, Number | np.generic | str | pd.Timestamp | pd.Timedelta):
                    fixed[name := f"_summary{len(fixed)}_"] = value
                    return ast.Name(name, ast.Load())
            return self.generic_visit(node)

    program = ast.unparse(Fixer().visit(root := expression.tree))
    return (
        replace(expression, program=program, names=expression.names | fixed)
        if fixed
        else expression
    )


def _behaves_rowwise(expression: Expression, columns: Columns) -> bool:
    own = {name: columns[name] for name in expression.columns}
    count = len(next(iter(own.values())))
    whole = classify(expression.code, expression(own), count)
    for rows in _trials(own, count):
        some = {name: values.iloc[rows].reset_index(drop=True) for name, values in own.items()}
        try:
            part = classify(expression.code, expression(some), len(rows))
        except ValueError:
            if len(rows) > 2:  # a function may rightly refuse a pair of equal rows
                return False
        else:
            if not _agree(whole, part, rows):
                return False
    return True


def _trials(columns: Columns, count: int) -> Iterator[np.ndarray]:
    """Yield some rows backwards, the first half, and each column's extremes alone."""
    yield np.arange(count)[::-3]
    yield np.arange((count + 1) // 2)
    for values in columns.values():
        if values.dtype.kind in "iufmM":
            yield from (np.full(2, position) for position in (values.argmin(), values.argmax()))
    yield from (np.full(2, position) for position in (0, count // 2, count - 1))


def _agree(whole: Value, part: Value, rows: np.ndarray) -> bool:
    if isinstance(whole, Factor) and isinstance(part, Factor):
        return bool(
            np.array_equal(
                whole.values.iloc[rows].astype(str).fillna(""), part.values.astype(str).fillna("")
            )
        )
    if isinstance(whole, Factor) or isinstance(part, Factor) or whole.shape[1] != part.shape[1]:
        return False
    size = np.abs(whole[np.isfinite(whole)]).mean() if np.isfinite(whole).any() else 0
    return np.allclose(whole[rows], part, rtol=1e-9, atol=1e-12 * size, equal_nan=True)


def _with_unlike_rows(expression: Expression, columns: Columns) -> Columns:
    """Add unlike rows, since a few new ones may be too alike to show any dependence."""

    def extended(values: pd.Series) -> pd.Series:
        more = [values * each for each in (1.01, 0.99)] if values.dtype.kind == "f" else []
        more = more or ([values + 1, values + 2] if values.dtype.kind == "i" else [values] * 2)
        return pd.concat([values, *more], ignore_index=True)

    extended_columns = {name: extended(columns[name]) for name in expression.columns}
    try:
        expression(extended_columns)
    except ValueError:
        return columns
    return extended_columns


def _digest(expression: Expression, columns: Columns) -> str:
    digest = hashlib.sha256()
    for values in map(columns.__getitem__, expression.columns):
        is_numeric = values.dtype.kind in "biuf"
        digest.update(
            values.to_numpy("<f8").tobytes() if is_numeric else repr([*map(str, values)]).encode()
        )
    return digest.hexdigest()
