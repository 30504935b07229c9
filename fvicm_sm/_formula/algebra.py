"""Check a formula's own operators before patsy expands them: their size, and what they drop."""

from dataclasses import dataclass
from math import comb
from typing import Any

from patsy.parse_formula import parse_formula

from fvicm_sm._limits import MAX_COLUMNS
from fvicm_sm._warnings import warn


@dataclass(frozen=True)
class _Terms:
    """At most `count` terms, made of these expressions."""

    count: int
    codes: frozenset[str]

    @property
    def only(self) -> str | None:
        return min(self.codes) if len(self.codes) == 1 else None


def check_algebra(formula: str) -> None:
    for side in parse_formula(formula).args:
        _expand(side)


def _expand(node: Any) -> _Terms:
    if not node.args:
        is_term = node.type == "PYTHON_EXPR"
        return _Terms(int(is_term), frozenset([node.token.extra] if is_term else []))
    if len(node.args) == 1:
        return _expand(node.args[0])
    left, right = map(_expand, node.args)
    if node.type == "-":
        if absent := right.codes - left.codes:
            warn(
                f"'- {min(absent)}' removes a term that the formula does not have. For a "
                "difference write I(a - b), and for a name with a hyphen Q('a-b')."
            )
        return left
    if node.type == "**" and left.only:
        power = getattr(node.args[1].token, "extra", 2)
        if power != "1":
            raise ValueError(
                f"In a formula, {left.only}**{power} crosses a term with itself, which leaves it "
                f"as it is. For the power, write I({left.only}**{power})."
            )
    if node.type in ("*", ":") and left.only and left.only == right.only:
        raise ValueError(
            f"In a formula, {left.only}{node.type}{left.only} is just {left.only}. For the square, "
            f"write I({left.only}**2)."
        )
    codes = left.codes | right.codes
    count = min(_count(node, left.count, right.count), 2 ** len(codes))
    if count > MAX_COLUMNS:
        raise too_many_columns(count)
    return _Terms(count, codes)


def _count(node: Any, left: int, right: int) -> int:
    if node.type == "**":
        power = str(getattr(node.args[1].token, "extra", ""))
        highest = min(int(power), left) if power.isdecimal() else 1
        return sum(comb(left, order) for order in range(1, highest + 1))
    return {":": left * right, "*": left + right + left * right}.get(node.type, left + right)


def too_many_columns(count: int) -> ValueError:
    return ValueError(
        f"The formula expands to about {min(count, 10**12):,} columns; the limit is "
        f"{MAX_COLUMNS:,}. Use fewer interactions or levels."
    )
