"""Checks on the values of one column at a time."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fvicm_sm._engine.family import Family
from fvicm_sm._formula import frames
from fvicm_sm._formula.coding import Factor, Value
from fvicm_sm._formula.expressions import Expression
from fvicm_sm._typing import Floats

_NUMBER = r"\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*"
_LIMIT = r"(?i)\s*([<>≤≥].*|(below )?(l?lo[dq]|[bm]dl|blq|bql|blod)|n\.?d\.?|no[nt].?detect.*)\s*"
_REMEDIES = (
    "Dropping those rows would bias the fit. Impute values beyond the limit several times, and "
    "pool the fits; or, if they are few, replace a lower limit by itself over sqrt(2). With "
    "quantiles, any one value beyond all the others will do."
)
_MAX_IMPLICIT_LEVELS = 50
_GENOTYPE = re.compile(r"[ACGTacgtBb]\W?[ACGTacgtBb]|[012.][/|][012.]")


class NumbersAsTextError(ValueError):
    """A `column` of numbers holds the `strays`, or is text with none."""

    def __init__(self, message: str, column: str = "", strays: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.column = column
        self.strays = strays


def refuse_infinite(name: str, values: Floats) -> None:
    if count := np.isinf(values).sum():
        raise ValueError(
            f"'{name}' has infinite values ({count:,}), as from the log of zero. Correct them, or "
            "set them to NaN to drop their rows."
        )


def read_numbers(column: pd.Series, role: str) -> Floats:
    """Return a column as finite numbers, with NaN where it is missing."""
    if pd.api.types.infer_dtype(column).startswith(("time", "date", "complex", "period")):
        raise ValueError(
            f"The {role} '{column.name}' holds {column.dtype} values, whose unit is unclear. Give "
            "numbers; for a time, divide it by one such as pd.Timedelta(days=1)."
        )
    try:
        values = pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)
    except (ValueError, TypeError) as error:
        refuse_numbers_as_text(column.dropna(), may_be_factor=False)
        raise ValueError(f"The {role} '{column.name}' must be numeric: {error}") from None
    refuse_infinite(str(column.name), values)
    return values


def refuse_numbers_as_text(values: pd.Series, may_be_factor: bool = True) -> None:
    """Raise if text is mostly numbers, which would otherwise pass for a factor."""
    if not frames.is_text(values):
        return
    levels = pd.Series([str(level) for level in values.unique()], dtype=object)
    is_number = levels.str.fullmatch(_NUMBER).astype(bool)
    is_limit = levels.str.fullmatch(_LIMIT).astype(bool)
    # Each sample can have a limit of its own. A few levels such as "<1", "1" and ">1" are a factor.
    is_numeric = is_number | (is_limit & (len(levels) > _MAX_IMPLICIT_LEVELS))
    if is_numeric.mean() <= 0.5:
        return
    alternative = f", or write C({values.name}) if it is a factor" if may_be_factor else ""
    if is_limit.any():
        count = values.astype(str).isin(levels[is_limit]).sum()
        raise ValueError(
            f"Column '{values.name}' has {frames.examples(levels[is_limit])} in {count:,} of its "
            f"rows, which looks like a detection limit. {_REMEDIES} Then make it numeric"
            f"{alternative}."
        )
    cause = "holds numbers stored as text"
    if not is_number.all():
        cause = f"is mostly numbers, but also holds the text {frames.examples(levels[~is_number])}"
    raise NumbersAsTextError(
        f"Column '{values.name}' {cause}. Make it numeric (in pandas, with pd.to_numeric and "
        f"errors='coerce'){alternative}.",
        str(values.name),
        levels[~is_number].tolist(),
    )


def read_outcome(name: str, value: Value, family: Family) -> tuple[Floats, str | None]:
    """Return the outcome as numbers within the family's range, and its event if it is binary."""
    if isinstance(value, Factor):
        levels = value.levels()
        is_boolean = value.values.dtype.kind == "b"
        if not (is_boolean and family.takes_booleans) and not (
            family.is_binary and len(levels) <= 2
        ):
            raise ValueError(
                f"The outcome '{name}' is not numeric ({frames.examples(levels)}). Convert it to "
                "numbers, or use the Binomial family if it has two levels."
            )
        event = True if is_boolean else levels[-1]
        return (value.values == event).to_numpy(dtype=float), str(event)
    if value.shape[1] != 1:
        raise ValueError(f"The outcome '{name}' must be a single column.")
    outcome = value[:, 0]
    family.check_outcome(name, outcome)
    return outcome, "1" if family.is_binary and np.isin(outcome, (0, 1)).all() else None


def check_factors(
    predictors: Sequence[Expression], modifiers: Sequence[Expression], values: Mapping[str, Value]
) -> None:
    """Refuse a factor with one level, and text that becomes a factor by accident."""
    for expression in predictors:
        code = expression.code
        value = values[expression.code]
        if not isinstance(value, Factor):
            continue
        if len(value.levels()) < 2:
            raise ValueError(
                f"'{code}' is constant: its only level is {frames.examples(value.levels())}. "
                "Remove it from the formula, or check the rows selected."
            )
        if expression.is_declared_factor:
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
