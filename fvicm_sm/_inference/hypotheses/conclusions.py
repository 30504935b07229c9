"""What a summary concludes: the modifiers' effects, the curves' slopes, and their tests."""

from dataclasses import dataclass

import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.modifier import average_table
from fvicm_sm._inference.effects.scales import ratio_name
from fvicm_sm._inference.effects.slopes import slopes_table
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


@dataclass(frozen=True)
class MixtureConclusion:
    """Curve `at`'s `slopes`, `per` what step, and the p-values for `constant` and `linear`."""

    at: int
    per: str
    slopes: pd.DataFrame
    constant: float | None
    linear: float | None


def shown_ratio(design: Design) -> str | None:
    """A summary gives ratios where the link makes effects so."""
    return None if design.settings.family.is_identity else ratio_name(design)


def shown_scale(design: Design) -> str:
    return "ratio" if shown_ratio(design) else "link"


def shown_step(design: Design) -> str:
    """With quantile groups the step is one group, as in qgcomp."""
    return "unit" if isinstance(design.settings.quantiles, int) else "iqr"


def mixture_conclusions(fitted: Fitted, alpha: float) -> list[MixtureConclusion]:
    """An older file may hold no slopes."""
    design = fitted.design
    if design.stored is None and not fitted.trends:
        return []
    per, scale, found = shown_step(design), shown_scale(design), []
    for at in range(len(fitted.curves)):
        pvalues = [verdict(fitted, (at,), shape) for shape in ("constant", "linear")]
        table = slopes_table(fitted, at, per, scale, alpha)
        found.append(MixtureConclusion(at, per, table, *pvalues))
    return found


def conclusions(fitted: Fitted, alpha: float) -> list[Conclusion]:
    """An older file may hold no effects."""
    design = fitted.design
    if design.stored is None and not fitted.averages:
        return []
    scale = shown_scale(design)
    return [
        Conclusion(
            name,
            curves,
            pd.concat([average_table(fitted, at, scale, alpha) for at in curves]),
            tuple(verdict(fitted, curves, shape) for shape in SHAPES),
            tuple(verdict(fitted, (at,), "linear") for at in curves),
        )
        for name, curves in design.encoder.modifier_terms.items()
    ]
