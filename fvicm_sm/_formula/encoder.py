"""Turn evaluated expressions into columns, as a formula learnt to on its training data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fvicm_sm._formula.coding import Coding, Value, code_terms
from fvicm_sm._formula.columns import Matrices, Names
from fvicm_sm._formula.expressions import Expression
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
    modifier_codings, covariates = (
        codings[: len(modifiers)],
        sum(codings[len(modifiers) :], Coding()),
    )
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
