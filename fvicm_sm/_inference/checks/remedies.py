"""Rewrite a formula so that one exposure has terms of its own.

The text is edited, and not parsed, since it may be R's. What is added is valid in both languages.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from fvicm_sm._design.design import Design

# A cubic with three knots, as the checks themselves use.
SPLINE_DF = 6
_INDEX_CALL = re.compile(r"(?<![\w.])index\s*\(")
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[][(){},]""")


@dataclass(frozen=True)
class Remedy:
    """An `exposure` gets a `shape` of its own: a square beside the index, or else outside it."""

    exposure: str
    shape: Literal["square", "line", "spline"]

    def advice(self, design: Design, curve: int) -> str:
        terms = " + ".join(self._terms(design, curve))
        formula = design.settings.formula
        if formula and self.shape != "square":
            formula = without_exposure(formula, self.exposure)
        if formula:
            return f"Try the formula {' '.join(formula.split())} + {terms}"
        leaving = "" if self.shape == "square" else f"take {self.exposure} out of the index, and "
        return f"In a formula, {leaving}add the terms {terms}"

    def _terms(self, design: Design, curve: int) -> list[str]:
        """List the new terms. The factors of a curve's modifier get the same shape as it does."""
        encoder = design.encoder
        terms = []
        for number, modifier in enumerate(["", *encoder.modifiers.terms]):
            prefix = f"{modifier}:" if number else ""
            holding = {
                each for own in encoder.siblings(number) for each in encoder.curves_holding(own)
            }
            if not number or curve in holding:
                terms.append(prefix + self._own_term)
            elif self.shape != "square" and self.exposure in encoder.exposures[number].terms:
                terms.append(prefix + self.exposure)
        return list(dict.fromkeys(terms))

    @property
    def _own_term(self) -> str:
        if self.shape == "spline":
            return f"bs({self.exposure}, df={SPLINE_DF})"
        if self.shape == "line":
            return self.exposure
        is_simple = re.fullmatch(r"[\w.]+(\([^()]*\))?", self.exposure)
        return f"I({self.exposure}**2)" if is_simple else f"I(({self.exposure})**2)"


def without_exposure(formula: str, exposure: str) -> str | None:
    """Take an exposure out of every index(). Return None if it is in none, or is all of one."""
    edited = formula
    for call in reversed(list(_INDEX_CALL.finditer(formula))):
        spans = list(_arguments(formula, call.end()))
        arguments = [formula[start:stop].strip() for start, stop in spans]
        kept = [each for each in arguments if _squeezed(each) != _squeezed(exposure)]
        if not kept:
            return None
        if len(kept) < len(arguments):
            edited = edited[: call.end()] + ", ".join(kept) + edited[spans[-1][1] :]
    return None if edited == formula else edited


def _arguments(text: str, start: int) -> Iterator[tuple[int, int]]:
    """Yield the ends of each argument of the call whose bracket opened just before `start`."""
    depth = 0
    for token in _TOKEN.finditer(text, start):
        if depth == 0 and token[0] in ",)":
            yield start, token.start()
            if token[0] == ")":
                return
            start = token.end()
        elif token[0] in "([{":
            depth += 1
        elif token[0] in ")]}":
            depth -= 1


def _squeezed(code: str) -> str:
    return "".join(code.split())
