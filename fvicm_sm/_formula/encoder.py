"""Turn evaluated expressions into columns, as a formula learnt to on its training data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvicm_sm._formula.coding import Coding, Factor, Part, Value, code_terms
from fvicm_sm._formula.columns import Matrices, Names
from fvicm_sm._formula.expressions import Expression
from fvicm_sm._formula.frames import examples
from fvicm_sm._formula.parse import Formula, Product
from fvicm_sm._formula.terms import CodedTerm, Component, components_of, terms_of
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

    @cached_property
    def sources(self) -> dict[str, tuple[str, ...]]:
        """The raw columns behind each expression."""
        return {each.code: each.columns for each in self.expressions}

    def expression(self, code: str) -> Expression:
        return next(each for each in self.expressions if each.code == code)

    @cached_property
    def parts(self) -> dict[str, Part]:
        """Each variable's coding, where it first occurs."""
        found: dict[str, Part] = {}
        for coding in (*self.exposures, self.modifiers, self.covariates):
            for part in (part for block in coding.blocks for part in block):
                found.setdefault(part.code, part)
        return found

    @property
    def outer_terms(self) -> list[CodedTerm]:
        """The terms outside the indices: the modifiers, and then the covariates."""
        return terms_of(self.modifiers) + terms_of(self.covariates)

    @cached_property
    def exposure_terms(self) -> dict[str, str]:
        """The variable that each exposure is a column of."""
        pairs = (zip(coding.names, coding.terms, strict=True) for coding in self.exposures)
        return {name: variable for each in pairs for name, variable in each}

    @property
    def exposure_variables(self) -> list[str]:
        return list(dict.fromkeys(self.exposure_terms.values()))

    @cached_property
    def modifier_components(self) -> list[tuple[Component, ...]]:
        """The components whose product multiplies each curve. m0 has none."""
        return [(), *components_of(self.modifiers)]

    @property
    def modifier_variables(self) -> list[str]:
        return list(dict.fromkeys(part.code for block in self.modifiers.blocks for part in block))

    def variables_of(self, curve: int) -> list[str]:
        """List the variables of a curve's modifier."""
        return [component.variable for component in self.modifier_components[curve]]

    def curves_holding(self, curve: int) -> list[int]:
        """List the curves behind one's effect: itself, and its products with other modifiers."""
        own = {component.key for component in self.modifier_components[curve]}
        modifiers = enumerate(self.modifier_components)
        found = [
            curve_number
            for curve_number, modifier in modifiers
            if own <= {each.key for each in modifier}
        ]
        return found if curve else [0]

    def curves_made_of(self, columns: Collection[str]) -> list[int]:
        """List m0, and the curves whose modifiers' variables all use some of these raw columns."""
        return [
            curve
            for curve in range(len(self.modifier_components))
            if all(set(self.sources[code]) & set(columns) for code in self.variables_of(curve))
        ]

    def component_name(self, component: Component) -> str:
        """Name a component as its own curve's modifier is named, if it has one."""
        for name, modifier in zip(self.names.modifiers, self.modifier_components, strict=True):
            if [each.key for each in modifier] == [component.key]:
                return name
        part = component.part
        if part.levels:
            return f"{part.code}[{part.levels[component.at(1).argmax()]}]"
        return part.code if part.width == 1 else f"{part.code}[{component.column}]"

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
            name: tuple(1 + position for position, each in enumerate(terms) if each == name)
            for name in terms
        }

    def siblings(self, curve_number: int) -> tuple[int, ...]:
        """Return all the curves of one's modifier."""
        return self.modifier_terms[self.modifiers.terms[curve_number - 1]] if curve_number else (0,)

    def level(self, curve_number: int) -> str | None:
        """Name a curve's modifier, if it is a level of a factor."""
        return (
            self.names.modifiers[curve_number]
            if curve_number and not self.modifiers.is_numeric[curve_number - 1]
            else None
        )

    def positions(self, curve: str) -> tuple[int, ...]:
        """Find one curve, those of a factor, or "all" that have a modifier."""
        if curve not in (*self.names.curves, *self.names.modifiers):
            if curve == "all" and self.modifiers.names:
                return tuple(range(1, len(self.names.curves)))
            for name, curves in self.modifier_terms.items():
                is_reordered = sorted(str(curve).split(":")) == sorted(name.split(":"))
                if is_reordered or self.sources.get(name) == (curve,):
                    return curves
        return (self.names.position(curve),)

    def all_positions(self, curves: str | Sequence[str] | None) -> list[int]:
        """Find the curves of one name or several. The default is all."""
        names = self.names.curves if curves is None else np.ravel(curves).tolist()
        return [position for name in names for position in self.positions(name)]

    def position_or_first(self, curve: str | None) -> int:
        """Find a single curve. The default is m1, or m0 if there is no other."""
        return min(len(self.names.curves) - 1, 1) if curve is None else self.position(curve)

    def drawn_curves(self, curve: str | None) -> tuple[int, ...]:
        """Find the one curve that is named, or all those of a factor. The default is the first."""
        if curve is None:
            return self.siblings(self.position_or_first(None))
        curves = self.positions(curve)
        return curves if curves == self.siblings(curves[0]) else (self.position(curve),)

    def position(self, curve: str) -> int:
        """Find a single curve."""
        if len(found := self.positions(curve)) > 1:
            levels = examples([self.names.modifiers[curve_number] for curve_number in found], 10)
            raise ValueError(f"'{curve}' has several curves, and this needs one. Choose {levels}.")
        return found[0]

    def matrices(self, values: Mapping[str, Value], offset: Floats) -> Matrices:
        n_rows = len(offset)
        if not n_rows:
            names = self.names
            exposures = tuple(np.empty((0, len(each))) for each in names.exposures)
            multipliers = np.empty((0, len(names.modifiers)))
            return Matrices(exposures, multipliers, np.empty((0, len(names.covariates))), offset)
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
    codings = code_terms([*modifiers, *formula.covariates], values, _implied_terms(formula, values))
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


def _implied_terms(formula: Formula, values: Mapping[str, Value]) -> list[Product]:
    """List what the curves span and a covariate contains, as sex:week contains week."""
    written = {frozenset(product) for product in formula.covariates}
    written |= {frozenset(term.modifier) for term in formula.indices}
    multiplied = dict.fromkeys(
        code for each in formula.covariates if len(each) > 1 for code in each
    )
    spanned = [
        (*term.modifier, code)
        for term in formula.indices
        for code in multiplied
        if code in term.exposures
        or _is_low_power(values[code], [values[x] for x in term.exposures])
    ]
    return [
        each
        for each in spanned
        if frozenset(each) not in written
        and any(set(each) < set(product) for product in formula.covariates)
    ]


def _is_low_power(value: Value, exposures: Sequence[Value]) -> bool:
    """Tell whether a variable is at most cubic in a lone exposure, whose curve then spans it."""
    lone = exposures[0]
    if len(exposures) > 1 or isinstance(lone, Factor) or isinstance(value, Factor):
        return False
    if lone.shape[1] > 1 or not np.ptp(lone):
        return False
    powers = np.vander((lone[:, 0] - lone.mean()) / lone.std(), 4)
    rest = value - powers @ np.linalg.lstsq(powers, value, rcond=None)[0]
    return bool(np.abs(rest).max() <= 1e-9 * np.abs(value).max())
