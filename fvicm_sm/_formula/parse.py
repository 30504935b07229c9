"""Split a formula into its outcome, index terms and linear covariates."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from tokenize import TokenError

from patsy import ModelDesc, PatsyError

from fvicm_sm._formula.algebra import check_algebra
from fvicm_sm._formula.habits import symbol_hint
from fvicm_sm._formula.survival import split_outcome, split_strata

# The expressions that a term multiplies together: ("G", "sex") for G:sex.
Product = tuple[str, ...]

_EXAMPLE = "as in 'y ~ index(a, b) * G'"


@dataclass(frozen=True)
class IndexTerm:
    """The arguments of one index(), and what multiplies it: nothing, for m0."""

    exposures: tuple[str, ...]
    modifier: Product


@dataclass(frozen=True)
class Formula:
    """A parsed formula. The first index term is m0's.

    If `is_literal`, each expression is the name of a column, and is never run as code. Under
    Surv(), the `outcome` is the status, and `times` has any entry and then the exit.
    """

    outcome: str
    indices: tuple[IndexTerm, ...]
    covariates: tuple[Product, ...]
    is_literal: bool = False
    times: tuple[str, ...] = ()
    strata: tuple[str, ...] = ()

    @property
    def predictors(self) -> list[str]:
        """Every expression on the right-hand side, once."""
        groups = [*(term.exposures + term.modifier for term in self.indices), *self.covariates]
        return list(dict.fromkeys(code for group in groups for code in group))


def parse(formula: str) -> Formula:
    """Parse a formula, or say what is wrong with it."""
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be a string, {_EXAMPLE}.")
    try:
        check_algebra(formula)
        description = ModelDesc.from_formula(formula)
    except (PatsyError, SyntaxError, TokenError, AssertionError) as error:
        raise ValueError(
            f"Cannot read the formula: {error}\n{symbol_hint(formula)}".strip()
        ) from None
    except RecursionError:
        raise ValueError(
            "The formula is too long to read. Give its columns as arrays, to FVICM()."
        ) from None
    outcomes = [factor.code for term in description.lhs_termlist for factor in term.factors]
    if len(outcomes) != 1:
        raise ValueError(f"The formula needs exactly one outcome left of '~', {_EXAMPLE}.")

    terms = [tuple(factor.code for factor in term.factors) for term in description.rhs_termlist]
    times, outcome = split_outcome(outcomes[0])
    terms, strata = split_strata(terms)
    arguments = {code: _index_arguments(code) for term in terms for code in term}
    return assemble(outcome, terms, arguments, times=times, strata=strata)


def assemble(
    outcome: str,
    terms: Sequence[Product],
    arguments: Mapping[str, tuple[str, ...]],
    is_literal: bool = False,
    times: tuple[str, ...] = (),
    strata: tuple[str, ...] = (),
) -> Formula:
    """Sort terms into indices and covariates. `arguments` holds each index() call's exposures."""
    indices = []
    products = []
    for term in terms:
        calls = [arguments[code] for code in term if arguments.get(code)]
        others = tuple(code for code in term if not arguments.get(code))
        if len(calls) > 1:
            raise ValueError(f"'{':'.join(term)}' multiplies two indices. Give each its own term.")
        if calls:
            indices.append(IndexTerm(calls[0], others))
        else:
            products.append(others)
    _check_terms(indices, products)

    # The intercept lives in m0, and a modifier's main effect in its own curve.
    absorbed = {frozenset(term.modifier) for term in indices}
    covariates = tuple(product for product in products if frozenset(product) not in absorbed)
    indices.sort(key=lambda term: bool(term.modifier))
    formula = Formula(outcome, tuple(indices), covariates, is_literal, times, strata)
    for code in (outcome, *times[-1:]):
        if code in formula.predictors:
            raise ValueError(f"The outcome '{code}' is also a predictor. Remove it right of '~'.")
    return formula


def _check_terms(indices: list[IndexTerm], products: list[Product]) -> None:
    if not indices:
        raise ValueError(f"The formula has no index() term. List the exposures in one, {_EXAMPLE}.")
    modifiers = [frozenset(term.modifier) for term in indices]
    if frozenset() not in modifiers:
        raise ValueError(
            f"The formula has no index() term of its own for m0. Use '*' for ':', {_EXAMPLE}, "
            "or add one, as in 'y ~ index(a, b) + index(a, c):G'."
        )
    for modifier in modifiers:
        if modifiers.count(modifier) > 1:
            whose = f"the modifier {':'.join(sorted(modifier))}" if modifier else "m0"
            raise ValueError(f"Two index() terms belong to {whose}. Merge them into one.")
    if () not in products:
        raise ValueError("The intercept is part of m0 and must stay. Remove the '- 1' or '0 +'.")


def _index_arguments(code: str) -> tuple[str, ...]:
    """Return the arguments if `code` is a call to index(), and otherwise nothing."""
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError:
        raise ValueError(
            f"Cannot read '{code}'.{symbol_hint(code)} Separate the exposures of index() by "
            "commas, write a product as I(a * b), and quote an odd column name as Q('my name')."
        ) from None
    calls = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "index"
    ]
    if not calls:
        return ()
    if calls != [tree]:
        raise ValueError(f"index() cannot be part of another expression, as it is in '{code}'.")
    call = calls[0]
    if call.keywords or not call.args:
        raise ValueError(
            f"'{code}' must list one or more exposures and no keyword. Options belong in fit()."
        )
    if len(call.args) == 1 and isinstance(getattr(call.args[0], "op", None), ast.Add):
        raise ValueError(
            f"Separate the exposures in '{code}' by commas. For their sum, write I(a + b)."
        )
    exposures = [ast.get_source_segment(code, argument) or "" for argument in call.args]
    for exposure in exposures:
        if exposures.count(exposure) > 1:
            raise ValueError(f"'{exposure}' is in '{code}' twice, so it is collinear. Remove one.")
    return tuple(exposures)
