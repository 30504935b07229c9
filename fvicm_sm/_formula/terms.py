"""Which variables each of a coding's columns is made from.

A *variable* is an expression as the formula writes it, such as np.log(dose). Its *values* are a
matrix: its own columns if it is numeric, and for a factor an indicator of each level.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from fvicm_sm._formula.coding import Coding, Part, multiplied
from fvicm_sm._typing import Floats

Values = Mapping[str, Floats]


@dataclass(frozen=True)
class CodedTerm:
    """A term of a formula, the `place` of its columns in their coding, and their `blocks`."""

    name: str
    place: slice
    blocks: tuple[tuple[Part, ...], ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(part.code for part in self.blocks[-1])

    def columns(self, values: Values) -> Floats:
        blocks = ([part.coded(values[part.code]) for part in parts] for parts in self.blocks)
        return np.hstack([multiplied(columns) for columns in blocks])


def terms_of(coding: Coding) -> list[CodedTerm]:
    """List a coding's terms. patsy puts the block that has all of a term's variables last."""
    found: list[CodedTerm] = []
    first_column = first_block = 0
    for number, parts in enumerate(coding.blocks):
        name = coding.terms[first_column]
        if ":".join(part.code for part in parts) == name:
            place = slice(first_column, first_column + coding.terms.count(name))
            found.append(CodedTerm(name, place, coding.blocks[first_block : number + 1]))
            first_column = place.stop
            first_block = number + 1
    return found


@dataclass(frozen=True)
class Component:
    """One column of a variable's `part`: a number, a spline's column, or a factor's contrast."""

    part: Part
    column: int

    @property
    def variable(self) -> str:
        return self.part.code

    @property
    def key(self) -> tuple[str, int]:
        return self.part.code, self.column

    @property
    def reference(self) -> str:
        """Describe the variable where all its columns are zero, as in "G = 0" or "arm[placebo]"."""
        part = self.part
        if part.levels is None or part.contrast is None:
            return f"{part.code} = 0"
        is_coded = part.contrast.any(axis=1)
        if is_coded.all():
            return f"{part.code}, reference"
        return f"{part.code}[{part.levels[is_coded.argmin()]}]"

    def at(self, value: float | Floats) -> Floats:
        """Return the variable's values when this column has `value`, and its others are zero."""
        coded = np.outer(np.asarray(value), np.arange(self.part.n_columns) == self.column)
        return self.part.decoded(coded)

    def read(self, values: Values) -> Floats:
        """Return this column, (n,), from the variables' values."""
        return self.part.coded(values[self.variable])[:, self.column]


def components_of(coding: Coding) -> list[tuple[Component, ...]]:
    """List, for each column of a coding, the components whose product it is."""
    found = []
    for parts in coding.blocks:
        choices = [[Component(part, column) for column in range(part.n_columns)] for part in parts]
        # As in patsy, the first part varies fastest.
        found += [chosen[::-1] for chosen in product(*choices[::-1])]
    return found
