"""Rows in which variables can be changed, with every term that uses them kept in step.

Each effect, slope and effect plot compares the model's predictions for such rows.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._design.evaluation import evaluate_expressions
from fvicm_sm._formula.coding import Coding, classify, undefined_rows
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._formula.row_dependence import check_new_rows
from fvicm_sm._formula.terms import Values, terms_of
from fvicm_sm._typing import Bools, Floats

# The secant method gains digits faster than this needs.
_SECANT_STEPS = 30
_CLOSE_ENOUGH = 1e-12


@dataclass(frozen=True)
class Scenario:
    """Some rows' `matrices`, with their raw `columns` and their variables' `values`.

    A term is brought up to date only if all of its variables' values are known.
    """

    design: Design
    matrices: Matrices
    columns: Mapping[str, Any]
    values: Values

    @classmethod
    def observed(cls, design: Design) -> "Scenario":
        """Return the rows that were fitted."""
        data = design.observations
        return cls(design, data.matrices, data.raw, data.values)

    @classmethod
    def of(cls, design: Design, frame: pd.DataFrame, offset: Floats) -> tuple["Scenario", Bools]:
        """Return the complete rows of a frame that has every raw column, and which those are."""
        encoder = design.encoder
        columns, values, rows = evaluate_expressions(encoder.expressions, frame, offset)
        known = {code: encoder.parts[code].values(value) for code, value in values.items()}
        return cls(design, encoder.matrices(values, offset[rows]), columns, known), rows

    def __len__(self) -> int:
        return len(self.matrices.offset)

    def with_columns(self, changes: Mapping[str, Any]) -> "Scenario":
        """Set raw columns, each to one value, and make their variables afresh."""
        changed = {
            name: self.design.as_fitted(name, pd.Series([value])).repeat(len(self))
            for name, value in changes.items()
        }
        columns = {**self.columns, **changed}
        stale = [
            code
            for code, behind in self.design.encoder.sources.items()
            if set(behind) & set(changes) and set(behind) <= set(columns)
        ]
        return self._updated(evaluate_variables(self.design, stale, columns), columns, set())

    def with_variables(self, changes: Values) -> "Scenario":
        """Set variables as the formula writes them, each to one row of values or to one a row."""
        links = self.design.links
        columns = dict(self.columns)
        given = {
            code: np.broadcast_to(value, (len(self), value.shape[1]))
            for code, value in changes.items()
        }
        followers: list[str] = []
        for code in given:
            if code in links.followers and len(self):
                (name,) = self.design.encoder.sources[code]
                columns[name] = _raw_values(self.design, code, given[code])
                followers += [each for each in links.followers[code] if each not in given]
        held = {term for code in given for term in links.held.get(code, ())}
        values = evaluate_variables(self.design, followers, columns) | given
        return self._updated(values, columns, held)

    def averaged(self, count: int = 1) -> "Scenario":
        """Return copies of the mean of the observed rows, by their weights."""
        weights = self.design.observations.weights

        def mean(block: Floats) -> Floats:
            means = block.mean(axis=0) if weights is None else weights @ block / weights.sum()
            return np.tile(means, (count, 1))

        matrices = self.matrices
        exposures = tuple(map(mean, matrices.exposures))
        means = Matrices(
            exposures, mean(matrices.multipliers), mean(matrices.covariates), np.zeros(count)
        )
        return Scenario(self.design, means, {}, {})

    def _updated(self, changed: Values, columns: Mapping[str, Any], held: set[str]) -> "Scenario":
        encoder = self.design.encoder
        values = {**self.values, **changed}

        def refreshed(coding: Coding, block: Floats, first: int = 0) -> Floats:
            """Return the block with new columns for the terms that changed, or else itself."""
            fresh = block
            for term in terms_of(coding):
                variables = set(term.variables)
                follows = term.name not in held and variables <= set(values)
                if variables <= set(changed) or (follows and variables & set(changed)):
                    fresh = block.copy("K") if fresh is block else fresh
                    fresh[:, first:][:, term.place] = term.columns(values)
            return fresh

        matrices = replace(
            self.matrices,
            exposures=tuple(map(refreshed, encoder.exposures, self.matrices.exposures)),
            multipliers=refreshed(encoder.modifiers, self.matrices.multipliers, first=1),
            covariates=refreshed(encoder.covariates, self.matrices.covariates),
        )
        return Scenario(self.design, matrices, columns, values)


def evaluate_variables(
    design: Design, codes: Iterable[str], columns: Mapping[str, Any]
) -> dict[str, Floats]:
    """Return the values of some variables, from raw columns."""
    encoder = design.encoder
    wanted = set(codes)
    found = {}
    for expression in (each for each in encoder.expressions if each.code in wanted):
        own = {
            name: pd.Series(columns[name], name=name).reset_index(drop=True)
            for name in expression.columns
        }
        check_new_rows(expression, own)
        value = classify(expression.code, expression(own), len(own[expression.columns[0]]))
        if undefined_rows(value).any() or (isinstance(value, np.ndarray) and np.isinf(value).any()):
            raise ValueError(
                f"'{expression.code}' is undefined at the values that this effect compares. Give "
                "others with at=."
            )
        found[expression.code] = encoder.parts[expression.code].values(value)
    return found


def values_seen(design: Design, code: str) -> tuple[Any, Floats]:
    """Return the distinct values of a variable's one raw column, and the variable's for each."""
    (name,) = design.encoder.sources[code]
    seen = pd.Series(design.observations.raw[name]).drop_duplicates().array
    return seen, evaluate_variables(design, [code], {name: seen})[code]


def _raw_values(design: Design, code: str, values: Floats) -> Any:
    """Return the raw column that gives a variable these `values`. The two are one to one."""
    encoder = design.encoder
    is_factor = encoder.parts[code].levels is not None
    if encoder.expression(code).is_bare and not is_factor:
        return values[:, 0]
    seen, known = values_seen(design, code)
    if is_factor:
        return seen[known.argmax(axis=0)[values.argmax(axis=1)]]
    wanted, places = np.unique(values[:, 0], return_inverse=True)
    return _inverse(design, code, np.asarray(seen, dtype=float), known[:, 0], wanted)[places]


def _inverse(design: Design, code: str, seen: Floats, known: Floats, wanted: Floats) -> Floats:
    """Solve for the raw values by the secant method, from the two nearest that were `seen`."""
    (name,) = design.encoder.sources[code]
    order = np.argsort(known)
    above = np.clip(np.searchsorted(known[order], wanted), 1, len(known) - 1)
    first = order[above - 1]
    second = order[above]
    is_nearer = np.abs(known[first] - wanted) < np.abs(known[second] - wanted)
    first, second = np.where(is_nearer, [second, first], [first, second])
    previous = seen[first]
    previous_gap = known[first] - wanted
    raw = seen[second]
    gap = known[second] - wanted
    tolerance = _CLOSE_ENOUGH * np.abs(known).max()
    for _ in range(_SECANT_STEPS):
        is_open = np.abs(gap) > tolerance
        if not is_open.any():
            return raw
        change = np.where(is_open & (gap != previous_gap), gap - previous_gap, np.inf)
        previous, raw = raw, raw - gap * (raw - previous) / change
        previous_gap = gap
        gap = evaluate_variables(design, [code], {name: raw})[code][:, 0] - wanted
    raise ValueError(f"No value of '{name}' gives '{code}' the values that this effect compares.")
