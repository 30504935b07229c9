"""Turn evaluated expressions into columns, as a formula learnt to on its training data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fvicm_sm._formula.coding import Coding, Value, code_terms
from fvicm_sm._formula.columns import Matrices, Names
from fvicm_sm._formula.expressions import Expression
from fvicm_sm._formula.frames import examples
from fvicm_sm._formula.parse import Formula
from fvicm_sm._typing import Floats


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

    @property
    def sources(self) -> dict[str, tuple[str, ...]]:
        """The raw columns behind each expression."""
        return {each.code: each.columns for each in self.expressions}

    def columns_behind(self, *codings: Coding) -> list[str]:
        """List the raw columns that these codings are made from."""
        codes = {part.code for coding in codings for block in coding.blocks for part in block}
        behind = (name for each in self.expressions if each.code in codes for name in each.columns)
        return list(dict.fromkeys(behind))

    @property
    def modifier_terms(self) -> dict[str, tuple[int, ...]]:
        """The curves of each modifier: one, or for a factor one for each level but the first."""
        terms = self.modifiers.terms
        return {
            name: tuple(1 + at for at, each in enumerate(terms) if each == name) for name in terms
        }

    @property
    def columns_by_modifier(self) -> list[list[str]]:
        """The raw columns behind each of the `modifier_terms`."""
        blocks = {":".join(part.code for part in parts): parts for parts in self.modifiers.blocks}
        codings = (Coding(blocks=(blocks.get(name, ()),)) for name in self.modifier_terms)
        return [self.columns_behind(each) for each in codings]

    def columns_of_modifier(self, at: int) -> list[str]:
        return self.columns_by_modifier[
            list(self.modifier_terms).index(self.modifiers.terms[at - 1])
        ]

    def siblings(self, at: int) -> tuple[int, ...]:
        """Return all the curves of one's modifier."""
        return self.modifier_terms[self.modifiers.terms[at - 1]] if at else (0,)

    def level(self, at: int) -> str | None:
        """Name a curve's modifier, if it is a level of a factor."""
        return self.names.modifiers[at] if at and not self.modifiers.is_numeric[at - 1] else None

    def reference(self, at: int) -> str:
        """Name the level at which all of a factor's columns are zero."""
        term = self.modifiers.terms[at - 1]
        for part in (
            part for block in self.modifiers.blocks for part in block if part.code == term
        ):
            if part.levels and part.contrast is not None and not part.contrast.any(axis=1).all():
                return f"{term}[{part.levels[part.contrast.any(axis=1).argmin()]}]"
        return f"{term}, reference"

    def positions(self, curve: str) -> tuple[int, ...]:
        """Find one curve, those of a factor, or "all" that have a modifier."""
        if curve not in (*self.names.curves, *self.names.modifiers):
            if curve == "all" and self.modifiers.names:
                return tuple(range(1, len(self.names.curves)))
            for name, curves in self.modifier_terms.items():
                if curve == name or self.sources.get(name) == (curve,):
                    return curves
        return (self.names.position(curve),)

    def position(self, curve: str) -> int:
        """Find a single curve."""
        if len(found := self.positions(curve)) > 1:
            levels = examples([self.names.modifiers[at] for at in found], 10)
            raise ValueError(f"'{curve}' has several curves, and this needs one. Choose {levels}.")
        return found[0]

    def matrices(self, values: Mapping[str, Value], offset: Floats) -> Matrices:
        n_rows = len(offset)
        return Matrices(
            tuple(coding.columns(values, n_rows) for coding in self.exposures),
            np.column_stack([np.ones(n_rows), self.modifiers.columns(values, n_rows)]),
            self.covariates.columns(values, n_rows),
            offset,
        )


def build_encoder(
    formula: Formula, expressions: Mapping[str, Expression], values: Mapping[str, Value]
) -> Encoder:
    """Choose the columns of each term, from the expressions' values on the training rows."""
    modifiers = [term.modifier for term in formula.indices[1:]]
    codings = code_terms([*modifiers, *formula.covariates], values)
    modifier_codings = codings[: len(modifiers)]
    covariates = sum(codings[len(modifiers) :], Coding())
    exposures = []
    widths = [1, *(len(coding.names) for coding in modifier_codings)]
    for term, n_curves in zip(formula.indices, widths, strict=True):
        coding = sum(code_terms([(code,) for code in term.exposures], values), Coding())
        exposures += [coding] * n_curves
    modifier_coding = sum(modifier_codings, Coding())
    names = Names(
        formula.outcome,
        tuple(coding.names for coding in exposures),
        ("", *modifier_coding.names),
        covariates.names,
    )
    predictors = tuple(expressions[code] for code in formula.predictors)
    return Encoder(names, predictors, tuple(exposures), modifier_coding, covariates)
