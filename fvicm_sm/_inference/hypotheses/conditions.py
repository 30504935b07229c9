"""What the test of a curve holds fixed, in words."""

from collections.abc import Sequence
from dataclasses import dataclass

from fvicm_sm._design.design import Design
from fvicm_sm._formula.frames import listed
from fvicm_sm._formula.terms import CodedTerm, terms_of


@dataclass(frozen=True)
class Conditions:
    """Curves are tested where other modifiers are `zero`, with covariates' `terms` in the model.

    Those terms are centred, so the curves are the effects on average over the columns `averaged`.
    """

    zero: tuple[str, ...]
    terms: tuple[str, ...]
    averaged: tuple[str, ...]

    @classmethod
    def of(cls, design: Design, curves: Sequence[int]) -> "Conditions":
        encoder = design.encoder
        own = {variable for curve in curves for variable in encoder.variables_of(curve)}
        products = {other for curve in curves for other in encoder.curves_holding(curve)}
        zero = [
            component.reference
            for product in sorted(products - set(curves))
            for component in encoder.modifier_components[product]
            if component.variable not in own
        ]
        terms = [
            term
            for term in terms_of(encoder.covariates)
            if any(_overlaps(design, term, curve) for curve in curves)
        ]
        moved = encoder.columns_behind(*encoder.exposures, encoder.modifiers)
        columns = [
            name for term in terms for code in term.variables for name in encoder.sources[code]
        ]
        return cls(
            tuple(dict.fromkeys(zero)),
            tuple(term.name for term in terms),
            tuple(name for name in dict.fromkeys(columns) if name not in moved),
        )

    @property
    def where(self) -> str:
        """Such as " at t = 0", or nothing."""
        return f" at {listed(self.zero)}" if self.zero else ""

    def __str__(self) -> str:
        """What follows a null hypothesis, such as " at t = 0, with G:age held in the model"."""
        text = self.where
        if self.averaged:
            text += f" on average over {listed(self.averaged)}"
        if self.terms:
            text += f", with {listed(self.terms)} held in the model"
        return text


def _overlaps(design: Design, term: CodedTerm, curve: int) -> bool:
    """Tell whether a covariate holds a curve's modifier, or for m0 an exposure and no modifier."""
    encoder = design.encoder
    if design.scaling.centring is None:
        return False
    if curve:
        return all(design.changes_with(term, code) for code in encoder.variables_of(curve))
    is_crossed = term.place.start in design.scaling.centring.crossed
    return not is_crossed and any(
        design.changes_with(term, each) for each in encoder.exposures[0].terms
    )
