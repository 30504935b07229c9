"""What a summary concludes about each modifier: its average effect, and its three tests."""

from dataclasses import dataclass

import pandas as pd

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.contrasts import contrast_table, ratio_name
from fvicm_sm._inference.effects.tables import average
from fvicm_sm._inference.hypotheses.score import verdict

SHAPES = ("zero", "constant", "linear")


@dataclass(frozen=True)
class Conclusion:
    """A modifier's `curves`, a row of `effects` for each, and the p-value of each of SHAPES.

    `linearity` has each curve's own test, which decided its shape.
    """

    name: str
    curves: tuple[int, ...]
    effects: pd.DataFrame
    pvalues: tuple[float | None, ...]
    linearity: tuple[float | None, ...]


def conclusions(fitted: Fitted, alpha: float) -> list[Conclusion]:
    """Give effects as ratios where the link makes them so. An older file may hold none."""
    design = fitted.design
    if design.stored is None and not fitted.averages:
        return []
    is_ratio = not design.settings.family.is_identity and ratio_name(design) is not None

    def row(at: int) -> pd.DataFrame:
        found, label = average(fitted, at, "link"), [design.names.modifiers[at]]
        return contrast_table(fitted, found, alpha, is_ratio, label, is_level=True)

    return [
        Conclusion(
            name,
            curves,
            pd.concat(map(row, curves)),
            tuple(verdict(fitted, curves, shape) for shape in SHAPES),
            tuple(verdict(fitted, (at,), "linear") for at in curves),
        )
        for name, curves in design.encoder.modifier_terms.items()
    ]
