"""The few values of a modifier for which a table has rows, or a plot has lines."""

from collections.abc import Sequence

from fvicm_sm._design.design import Design
from fvicm_sm._design.moves import Difference, modifier_values, unit_step
from fvicm_sm._formula.terms import Component


def leading_component(design: Design, curve: int) -> tuple[Component, list[Component]]:
    """Split a modifier into the component whose values are compared, and any others.

    A product such as G:t is read as the effect of t at each value of G, whichever is written first.
    """
    components = design.encoder.modifier_components[curve]
    sources = design.encoder.sources
    lead = min(
        components,
        key=lambda each: (each.part.has_every_level, design.time in sources[each.variable]),
    )
    return lead, [each for each in components if each is not lead]


def per_unit_of(design: Design, curve: int) -> str:
    """Name the other components of a product, as in "per unit of t". Else return nothing."""
    others = leading_component(design, curve)[1] if curve else []
    names = (
        f"for {name}" if each.part.levels else f"per unit of {name}"
        for each in others
        for name in [design.encoder.component_name(each)]
    )
    return " and ".join(names)


def by_value(design: Design, curve: int, is_linear: bool) -> dict[str, Difference]:
    """Return the prediction at each of a few values of a curve's modifier, by their labels."""
    lead, others = leading_component(design, curve)
    name = design.encoder.component_name(lead)
    rest = unit_step(design, others, is_linear)
    return {
        f"{name} = {value:.4g}": Difference.at({lead.variable: lead.at(value)}) * rest
        for value in modifier_values(design, lead).values
    }


def lines_of(design: Design, curves: Sequence[int], is_linear: bool) -> dict[str, Difference]:
    """As `by_value`, but for all the `curves` of a factor, with its levels by name."""
    if not design.encoder.level(curves[0]):
        return by_value(design, curves[0], is_linear)
    found: dict[str, Difference] = {}
    for curve in curves:
        lead, others = leading_component(design, curve)
        lines = by_value(design, curve, is_linear)
        if lead.part.levels:
            rest = unit_step(design, others, is_linear)
            labels = (lead.reference, design.encoder.component_name(lead))
            lines = {
                label: Difference.at({lead.variable: lead.at(value)}) * rest
                for value, label in enumerate(labels)
            }
        is_ambiguous = any(other.part.n_columns > 1 for other in others)
        suffix = f", {per_unit_of(design, curve)}" if is_ambiguous else ""
        found |= {label + suffix: line for label, line in lines.items()}
    return found
