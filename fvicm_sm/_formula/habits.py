"""Spellings from R and elsewhere that Python would reject obscurely, or read as something else."""

import ast
import re
from collections.abc import Callable
from typing import Any

import numpy as np

_FUNCTIONS = {
    ("factor", "as.factor", "as_factor", "ordered"): "Write C(x) for a factor.",
    ("relevel",): "Write C(x, Treatment('level')) to choose the reference.",
    ("poly",): "Write x + I(x**2), or bs(x, df=4).",
    ("s", "ns", "te", "rcs"): "For a spline, write cr(x, df=4, constraints='center').",
    ("offset",): "Pass it as offset=, or time at risk as exposure=.",
    ("ifelse",): "Write np.where(condition, a, b).",
    ("ln",): "Write np.log(x).",
    ("cbind",): "The outcome must be one column.",
    ("cluster", "Error"): "Name the subjects with groups=.",
}
_SYMBOLS = {
    r"\^": "Write ** for ^: I(x**2) for a power, and (a + b)**2 to cross terms.",
    r"% ?in ?%": "Write x.isin([1, 2]) for %in%.",
    r"% ?%": "Write % for %%.",
    r"& ?&|\| ?\|": "Join conditions as (a > 1) & (b > 2), or with |.",
    r"!(?!=)": "Write ~(a > 1) or a != 1 for a negation.",
    r"\w ?\$ ?\w": "Name the column alone, without its data frame and $.",
    r"\bas ?\. ?factor\b": "Write C(x) for a factor.",
    r"(^|[~+])\s*\.\s*($|[-+])": "A dot for all columns is not available: list them.",
    r"`": "Quote an odd name as Q('my name').",
}
_OPERATORS = {ast.BitXor: "^", ast.BitOr: "|", ast.BitAnd: "&"}


def function_hint(name: str) -> str:
    hint = next((text for names, text in _FUNCTIONS.items() if name in names), None)
    return hint or (f"Did you mean np.{name}?" if hasattr(np, name) else "Import or define it.")


def symbol_hint(code: str) -> str:
    """Return advice, after a space, on the first foreign symbol in the code."""
    return next((f" {text}" for pattern, text in _SYMBOLS.items() if re.search(pattern, code)), "")


def refuse_bitwise(code: str, program: str, evaluate: Callable[[ast.expr], Any]) -> None:
    """Let ^, |, & and ~ act only on truth values, where they mean what they do in R."""
    if not any(symbol in program for symbol in "^|&~"):
        return
    for node in reversed(list(ast.walk(ast.parse(program, mode="eval")))):
        if isinstance(node, ast.Compare):
            _refuse_bare_comparisons(code, program, node)
    for node in reversed(list(ast.walk(ast.parse(program, mode="eval")))):
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
            if np.asarray(evaluate(node.operand)).dtype.kind != "b":
                raise ValueError(f"In '{code}', ~ flips the bits of numbers. Write x == 0.")
        elif isinstance(node, ast.BinOp) and (symbol := _OPERATORS.get(type(node.op))):
            sides = [np.asarray(evaluate(each)) for each in (node.left, node.right)]
            is_mask = symbol == "&" and sides[1].ndim == 0 and sides[1].dtype.kind == "i"
            if not is_mask and not all(map(_is_truth, sides)):
                raise ValueError(_misreading(code, symbol, node))


def _is_truth(values: np.ndarray) -> bool:
    is_binary = values.dtype.kind in "iu" and values.ndim > 0 and np.isin(values, (0, 1)).all()
    return values.dtype.kind == "b" or bool(is_binary)


def _refuse_bare_comparisons(code: str, program: str, node: ast.Compare) -> None:
    """In a > 1 & b, Python takes the & first."""
    text = program.encode()
    for side in (node.left, *node.comparators):
        if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
            before = text[: side.col_offset].rstrip()
            after = text[side.end_col_offset :].lstrip()
            if not (before.endswith(b"(") and after.startswith(b")")):
                raise ValueError(
                    f"In '{code}', & and | bind more tightly than a comparison. Put each "
                    "comparison in brackets, as in (a > 1) & (b > 2)."
                )


def _misreading(code: str, symbol: str, node: ast.BinOp) -> str:
    left = ast.unparse(node.left)
    right = ast.unparse(node.right)
    if symbol == "^":
        return f"In '{code}', ^ is Python's exclusive or. For a power, write ** as in I(x**2)."
    if symbol == "|" and code.replace(" ", "") == f"{left}|{right}".replace(" ", ""):
        return (
            f"'({code})' is a random effect, which this model does not take. Leave it out, and "
            f"pass groups='{right}', for which the correlation and the standard errors allow."
        )
    return (
        f"In '{code}', {symbol} needs true or false on both sides, as in (a > 1) {symbol} (b > 2)."
    )
