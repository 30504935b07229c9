"""Train an encoder: choose the usable rows, memorise transforms and code the factors."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._formula import frames
from fvicm_sm._formula.coding import Coding, Factor, Value, code_terms, undefined_rows
from fvicm_sm._formula.columns import Names
from fvicm_sm._formula.encoder import Encoder, complete_columns, evaluate
from fvicm_sm._formula.expressions import Expression
from fvicm_sm._formula.parse import Formula
from fvicm_sm._typing import Bools
from fvicm_sm.exceptions import DataWarning

_MAX_IMPLICIT_LEVELS = 50
_GENOTYPE = re.compile(r"[ACGTacgtBb]\W?[ACGTacgtBb]|[012.][/|][012.]")
_MISSING_CODES = (-999, -99, -9, -1, 9, 99, 999)


@dataclass(frozen=True)
class Training:
    """An encoder, and the `values` of its expressions on the `rows` that can be used."""

    encoder: Encoder
    outcome: Value
    values: Mapping[str, Value]
    rows: Bools


def learn(
    formula: Formula,
    frame: pd.DataFrame,
    namespace: Mapping[str, Any],
    required: Sequence[pd.Series],
    rows: Bools,
    missing: str,
) -> Training:
    """Train on those of `rows` that are complete in the formula's columns and in `required`."""
    codes = dict.fromkeys([formula.outcome, *formula.predictors])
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
    while True:
        columns = complete_columns(raw, rows, untrained)
        expressions = [expression.memorise(columns) for expression in untrained]
        values = evaluate(expressions, columns)
        gaps = {code: undefined_rows(value) for code, value in values.items()}
        undefined = _to_drop(gaps, rows[rows], missing, "undefined (NaN)")
        if not undefined.any():
            break
        message = f"Dropping the rows in which an expression is undefined: {_counts(gaps)}."
        warnings.warn(message, DataWarning, stacklevel=4)
        rows[rows] = ~undefined

    by_code = {expression.code: expression for expression in expressions}
    modifiers = [by_code[code] for term in formula.indices for code in term.modifier]
    _check_factors([by_code[code] for code in formula.predictors], modifiers, values)
    _warn_of_missing_codes([columns[name] for each in modifiers for name in each.columns])
    return Training(_encoder(formula, by_code, values), values[formula.outcome], values, rows)


def _encoder(
    formula: Formula, expressions: Mapping[str, Expression], values: Mapping[str, Value]
) -> Encoder:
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


def _check_factors(
    predictors: Sequence[Expression], modifiers: Sequence[Expression], values: Mapping[str, Value]
) -> None:
    """Refuse text that becomes a factor by accident."""
    for expression in predictors:
        code, value = expression.code, values[expression.code]
        if not isinstance(value, Factor) or expression.is_declared_factor:
            continue
        levels = value.values.unique()
        if len(levels) > _MAX_IMPLICIT_LEVELS:
            raise ValueError(
                f"'{code}' is not numeric, and would be a factor with {len(levels):,} levels "
                f"({frames.examples(levels)}). Convert it to numbers, or write C({code})."
            )
        is_genotype = sum(bool(_GENOTYPE.fullmatch(str(level))) for level in levels) > 2
        if is_genotype and frames.is_text(value.values) and any(expression is m for m in modifiers):
            raise ValueError(
                f"The modifier '{code}' holds genotypes as text ({frames.examples(levels)}). "
                f"Recode it as the count of one allele (0, 1, 2), or write C({code}) for a curve "
                "per genotype."
            )


def _warn_of_missing_codes(modifiers: Sequence[pd.Series]) -> None:
    for column in modifiers:
        if column.dtype.kind not in "if":
            continue
        values = np.unique(column.to_numpy())
        codes = values[(values < 0) | (values > 2)]
        # -1, 0, 1 is a coding in its own right.
        is_centred = values[0] == -1 and values[-1] <= 1
        if (
            0 < len(codes) < len(values) - 1
            and np.isin(codes, _MISSING_CODES).all()
            and not is_centred
        ):
            warnings.warn(
                f"The modifier '{column.name}' lies between 0 and 2 except for the value "
                f"{codes[0]:g}. If that marks a missing genotype, replace it with NaN.",
                DataWarning,
                stacklevel=5,
            )
