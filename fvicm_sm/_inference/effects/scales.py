"""The three scales of an effect: the link's, its exponential, and the mean's."""

import re

from fvicm_sm._design.design import Design
from fvicm_sm._limits import one_of

SCALES = ("link", "ratio", "mean")
_LOGARITHM = re.compile(r"((np|numpy|math)\.)?log\((\w+|[\w.]+|Q\([^()]*\))\)")


def ratio_name(design: Design) -> str | None:
    """Say what the exponential of an effect is, if it is anything."""
    family = design.settings.family
    if family.is_identity:
        return "ratio of geometric means" if _LOGARITHM.fullmatch(design.names.outcome) else None
    return family.ratio_name


def read_scale(design: Design, scale: str, offered: tuple[str, ...] = SCALES) -> str:
    """Return the scale to compute on: "mean" only where that is not the link's."""
    if one_of("scale", scale, offered) == "ratio" and ratio_name(design) is None:
        raise ValueError(
            f"With the {design.settings.family.link.lower()} link, an effect is no ratio. Leave "
            "out scale, or fit with a log or logit link, or with the log of the outcome."
        )
    if scale == "mean" and design.survival:
        raise ValueError(
            "A hazard has no mean to compare. Use scale='ratio' for hazard ratios, or compare "
            "risks from predict(rows, time=)."
        )
    return "mean" if scale == "mean" and not design.settings.family.is_identity else "link"
