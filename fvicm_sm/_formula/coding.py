"""Turn evaluated expressions into numeric columns.

patsy chooses the contrasts and the names. We keep its choices as plain arrays, since
its own DesignInfo cannot be saved.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy

from fvicm_sm._engine.algebra.linalg import join
from fvicm_sm._formula.algebra import too_many_columns
from fvicm_sm._formula.frames import examples, is_text
from fvicm_sm._formula.parse import Product
from fvicm_sm._limits import MAX_COLUMNS
from fvicm_sm._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Factor:
    """A categorical value for each row, with the `contrast` and `order` of levels asked for."""

    values: pd.Series
    contrast: Any = None
    order: Sequence[Any] | None = None

    def levels(self) -> list[Any]:
        """List the levels that occur. An unused one would give a column of zeros."""
        seen = pd.Series(self.values.unique()).tolist()
        if self.order is None:
            return sorted(seen, key=lambda level: (isinstance(level, str), level))
        return [level for level in self.order if level in seen]


Value = Floats | Factor


def classify(code: str, result: Any, n_rows: int) -> Value:
    """Read an expression's result as a factor, or as numbers of shape (n, columns)."""
    contrast = order = None
    if is_declared := hasattr(result, "contrast") and hasattr(result, "levels"):  # from C()
        result, contrast, order = result.data, result.contrast, result.levels
    if isinstance(result, tuple):
        raise ValueError(f"'{code}' lists several values. Outside index(), join terms with +.")
    if np.shape(result)[:1] != (n_rows,):
        raise ValueError(f"'{code}' must give one value for each row. Check its column names.")
    if np.ndim(result) == 2:
        if is_declared:
            raise ValueError(f"In '{code}', C() has a table of columns. Give it one column.")
        return np.asarray(result, dtype=float)
    values = pd.Series(result)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return Factor(values, contrast, values.cat.categories.tolist() if order is None else order)
    if is_declared or is_text(values) or values.dtype.kind == "b":
        return Factor(values, contrast, order)
    if values.dtype.kind not in "iuf":
        raise ValueError(
            f"'{code}' holds {values.dtype} values. Convert it to real numbers; for dates, count "
            "the days from a baseline."
        )
    return values.to_numpy(dtype=float)[:, None]


def undefined_rows(value: Value) -> Bools:
    if isinstance(value, Factor):
        return value.values.isna().to_numpy()
    return np.isnan(value).sum(axis=1) > 0


@dataclass(frozen=True)
class Part:
    """One expression within a term.

    A factor has `levels`, and a row of `contrast` for each. Numbers have a `width` in columns.
    """

    code: str
    levels: tuple[Any, ...] | None = None
    contrast: Floats | None = None
    width: int = 1

    @property
    def n_columns(self) -> int:
        return self.width if self.contrast is None else self.contrast.shape[1]

    @property
    def has_every_level(self) -> bool:
        """Whether this is a factor with a column for each level, and so with no reference."""
        return self.levels is not None and self.n_columns == len(self.levels)

    def columns(self, value: Value) -> Floats:
        if self.contrast is None:
            return self._numbers(value)
        return self.contrast[self._level_numbers(value)]

    def values(self, value: Value) -> Floats:
        """Return the numbers themselves, or for a factor an indicator of each level."""
        if self.levels is None:
            return self._numbers(value)
        return np.eye(len(self.levels))[self._level_numbers(value)]

    def coded(self, values: Floats) -> Floats:
        """Return the columns for such `values`."""
        return values if self.contrast is None else values @ self.contrast

    def decoded(self, columns: Floats) -> Floats:
        """Undo `coded`. Columns that are no level's give weights of the levels, with a sum of 1."""
        if self.contrast is None:
            return columns
        if self.has_every_level:
            return columns @ np.linalg.inv(self.contrast)
        coded, wanted = (np.insert(each, 0, 1, axis=1) for each in (self.contrast, columns))
        return np.round(wanted @ np.linalg.pinv(coded), 12)

    def _numbers(self, value: Value) -> Floats:
        if not isinstance(value, Factor):
            return value
        if value.values.dtype.kind == "b":
            return value.values.to_numpy(dtype=float)[:, None]
        raise ValueError(f"'{self.code}' was fitted as numbers, but now holds text or levels.")

    def _level_numbers(self, value: Value) -> Ints:
        levels = self.levels or ()
        values = value.values if isinstance(value, Factor) else pd.Series(value[:, 0])
        codes, seen = pd.factorize(values)
        position = {level: place for place, level in enumerate(levels)}
        if unseen := [level for level in seen if level not in position]:
            raise ValueError(
                f"'{self.code}' has the level {examples(unseen)}, which the model was not fitted "
                f"on. Its levels are {examples(levels, 10)}."
            )
        return np.array([position[level] for level in seen], dtype=int)[codes]


def multiplied(parts: Sequence[Floats]) -> Floats:
    """Return every product of one column of each part. As in patsy, the first varies fastest."""
    block, *others = parts
    for columns in others:
        block = np.hstack([block * column[:, None] for column in columns.T])
    return block


@dataclass(frozen=True)
class Coding:
    """The columns of some terms: for each block, the product of its parts.

    `names` and `terms` give each column's own name and its term's.
    """

    names: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()
    blocks: tuple[tuple[Part, ...], ...] = ()

    def __add__(self, other: "Coding") -> "Coding":
        return Coding(
            self.names + other.names, self.terms + other.terms, self.blocks + other.blocks
        )

    @property
    def is_numeric(self) -> list[bool]:
        """Tell for each column whether no factor is in it."""
        coded = {
            ":".join(p.code for p in each) for each in self.blocks if any(p.levels for p in each)
        }
        return [term not in coded for term in self.terms]

    def columns(self, values: Mapping[str, Value], n_rows: int) -> Floats:
        """Return the columns: (n, len(names))."""
        blocks: list[Floats] = [np.empty((n_rows, 0))]
        for parts in self.blocks:
            blocks.append(multiplied([part.columns(values[part.code]) for part in parts]))
        return join(*blocks)


def code_terms(
    products: Sequence[Product], values: Mapping[str, Value], implied: Sequence[Product] = ()
) -> list[Coding]:
    """Code terms that share one intercept, and return them in the written order.

    The `implied` terms are in the model already, so a factor's coding must not repeat them.
    """
    codes = dict.fromkeys(code for product in products for code in product)
    if not any(isinstance(value := values[code], Factor) or value.shape[1] > 1 for code in codes):
        names = {each: (":".join(each),) for each in products}
        return [Coding(names[each], names[each], (tuple(map(Part, each)),)) for each in products]

    _check_size(products, values)
    specimens = {code: _specimen(values[code]) for code in codes}
    terms, known = (
        [patsy.Term([patsy.LookupFactor(code) for code in each]) for each in group]
        for group in (products, implied)
    )
    try:
        (info,) = patsy.design_matrix_builders(
            [[patsy.INTERCEPT, *known, *terms]],
            lambda: iter([specimens]),
            patsy.EvalEnvironment([]),
        )
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot code the factors among {examples(codes, 10)}: {error}") from None

    def part(factor: Any, contrasts: Mapping[Any, Any]) -> Part:
        if factor not in contrasts:
            return Part(factor.name(), width=info.factor_infos[factor].num_columns)
        return Part(factor.name(), info.factor_infos[factor].categories, contrasts[factor].matrix)

    return [
        Coding(
            tuple(info.column_names[info.term_slices[term]]),
            (term.name(),) * len(info.column_names[info.term_slices[term]]),
            tuple(
                tuple(part(factor, block.contrast_matrices) for factor in block.factors)
                for block in info.term_codings[term]
            ),
        )
        for term in terms
    ]


def _check_size(products: Sequence[Product], values: Mapping[str, Value]) -> None:
    """Count the columns before patsy works through every subset of each term's factors."""
    levels = {code: len(each.levels()) for code, each in values.items() if isinstance(each, Factor)}
    widths = {code: each.shape[1] for code, each in values.items() if not isinstance(each, Factor)}
    full, least = (
        sum(
            prod(levels[c] - spared if c in levels else widths[c] for c in each)
            for each in products
        )
        for spared in (0, 1)
    )
    if least > MAX_COLUMNS or full > 5 * MAX_COLUMNS:
        raise too_many_columns(least if least > MAX_COLUMNS else full)


def _specimen(value: Value) -> Any:
    """Return one row, which is all that patsy needs to choose a coding."""
    if not isinstance(value, Factor):
        return np.zeros((1, value.shape[1]))
    levels = value.levels()
    return patsy.builtins.C(levels[:1], _by_name(value, levels), levels)


def _by_name(factor: Factor, used: list[Any]) -> Any:
    """patsy counts a level's position, as in Treatment(1), among the unused levels too."""
    contrast = factor.contrast
    declared = used if factor.order is None else list(factor.order)
    for field in ("reference", "omit"):
        if (level := getattr(contrast, field, None)) is None or len(declared) == len(used):
            continue
        is_position = isinstance(level, int) and -len(declared) <= level < len(declared)
        if is_position and level not in declared:
            level = declared[level]
        if level not in used:
            raise ValueError(
                f"No row has the {field} level '{level}'. Choose from {examples(used, 10)}."
            )
        return type(contrast)(**{field: level})
    return contrast


def linear_constraint(names: Sequence[str], hypothesis: Any) -> tuple[Floats, Floats]:
    """Read a hypothesis, text or matrix, as (R, q) in R params = q."""
    try:
        constraint = patsy.DesignInfo(list(names)).linear_constraint(hypothesis)
    except patsy.PatsyError as error:
        raise ValueError(
            f"Cannot read the hypothesis: {error}\nThe parameters are {examples(names, 12)}."
        ) from None
    return constraint.coefs, constraint.constants[:, 0]
