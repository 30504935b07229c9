"""What a plot of a curve shows, apart from how it is drawn. R draws the same panels."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.bands import GRID_POINTS, curve_table
from fvicm_sm._inference.effects.exposures import ExposureEffects, covariates_along
from fvicm_sm._inference.effects.scales import ratio_name, read_scale
from fvicm_sm._inference.hypotheses.conditions import Conditions
from fvicm_sm._inference.question import ask
from fvicm_sm._limits import flag
from fvicm_sm._report.style import thinned
from fvicm_sm._typing import Floats

_MAX_RUG = 400
LIMITS = ["estimate", "lower", "upper"]


@dataclass(frozen=True)
class Panel:
    """A `table` of `x`, `estimate`, `lower` and `upper`, and the `rug` of the rows behind it.

    One or two rows are drawn as points. `no_effect` is where to draw a line, if anywhere.
    If x takes only a few values, those are the `marks`, and the curve between them is assumed.
    """

    table: pd.DataFrame
    rug: Floats
    title: str
    xlabel: str
    ylabel: str
    no_effect: float | None
    is_ratio: bool
    marks: Floats


def curve_panel(
    fitted: Fitted,
    curve_number: int,
    scale: str,
    alpha: float,
    simultaneous: bool,
    full_range: bool,
) -> Panel:
    design = fitted.design
    curve = fitted.curves[curve_number]
    read_scale(design, scale, ("link", "ratio"))
    is_full = flag("full_range", full_range)
    whole = fitted.ranges[curve_number]
    ends = curve.reported(whole if is_full else np.clip(fitted.central[curve_number], *whole))
    points: Floats = np.linspace(min(ends), max(ends), GRID_POINTS)
    rug: Floats = np.empty(0)
    if design.stored is not None and not curve.is_constant:
        index = curve.reported(fitted.row_predictor().indices[curve_number])
        rug = index[design.stored.matrices.multipliers[:, curve_number] != 0]
        if len(distinct := np.unique(index.round(10))) == 2:
            points = distinct
    points = points[: 1 if curve.is_constant else None]
    covariates = covariates_along(design, curve_number, curve.plotted(points))
    table = curve_table(
        fitted,
        curve_number=curve_number,
        points=points,
        alpha=alpha,
        simultaneous=simultaneous,
        covariates=covariates,
    )

    xlabel = (
        "The same at all exposures" if curve.is_constant else _index_label(design, curve_number)
    )
    points = curve.plotted(points)
    rug = curve.plotted(rug)
    band = "simultaneous band" if simultaneous else "pointwise band"
    kind = "interval" if curve.is_constant else band
    limits = table[LIMITS]
    with np.errstate(over="ignore"):
        limits = np.exp(limits) if scale == "ratio" else limits
    title = f"m{curve_number}, {100 * (1 - alpha):g}% {kind}"
    panel = _panel(
        design,
        curve_number=curve_number,
        scale=scale,
        table=limits.assign(x=points),
        rug=rug,
        title=title,
        xlabel=xlabel,
    )
    panel = replace(panel, ylabel=panel.ylabel + Conditions.of(design, [curve_number]).where)
    return _marked(panel, curve.plotted(curve.reported(fitted.seen.get(curve_number, np.empty(0)))))


def exposure_panels(
    fitted: Fitted, curve_number: int, scale: str, alpha: float, full_range: bool
) -> list[Panel]:
    design = fitted.design
    table = ask(ExposureEffects(curve_number, full_range, scale=scale, alpha=alpha), [fitted])
    names = design.names.exposures[curve_number]
    observed = design.observations.matrices
    informing = observed.exposures[curve_number][observed.multipliers[:, curve_number] != 0]
    title = "Other exposures at their medians" if len(names) > 1 else ""
    table = table.rename(columns={"value": "x"})
    panels = [
        _panel(
            design,
            curve_number=curve_number,
            scale=scale,
            table=table[table["exposure"] == name],
            rug=rug,
            title=title,
            xlabel=name,
        )
        for name, rug in zip(names, informing.T, strict=True)
    ]
    if (
        len(names) == 1
        and curve_number in fitted.seen
        and not any(design.scaling.terms[curve_number].rankings)
    ):
        return [_marked(panels[0], np.unique(informing))]
    return panels


def _marked(panel: Panel, seen: Floats) -> Panel:
    """Mark the few values that were seen. Two need no marks, as nothing is drawn between them."""
    marks = _within(np.sort(seen), panel.table["x"])
    if len(panel.table) <= 2 or not len(marks):
        return panel
    return replace(panel, marks=marks, xlabel=f"{panel.xlabel} (observed only at the points)")


def _within(values: Floats, x: pd.Series) -> Floats:
    rounding = 1e-9 * max(np.ptp(x.to_numpy()), 1)
    return values[(values >= x.min() - rounding) & (values <= x.max() + rounding)]


def _panel(
    design: Design,
    curve_number: int,
    scale: str,
    table: pd.DataFrame,
    rug: Floats,
    title: str,
    xlabel: str,
) -> Panel:
    is_ratio = scale == "ratio"
    rug = thinned(np.sort(_within(rug, table["x"])), _MAX_RUG)
    ylabel = _ylabel(design, curve_number, is_ratio)
    no_effect = float(is_ratio) if curve_number or design.survival else None
    return Panel(
        table=table[["x", *LIMITS]],
        rug=rug,
        title=title,
        xlabel=xlabel,
        ylabel=ylabel,
        no_effect=no_effect,
        is_ratio=is_ratio,
        marks=np.empty(0),
    )


def _index_label(design: Design, curve_number: int) -> str:
    names = design.names.exposures[curve_number]
    if len(names) == 1:
        is_scored = any(design.scaling.terms[curve_number].rankings)
        return f"Score of {names[0]}" if is_scored else names[0]
    listed = ", ".join(names)
    return f"Index of {listed if len(listed) <= 60 else f'{len(names)} exposures'}"


def _outcome(design: Design, is_ratio: bool) -> str:
    outcome = design.names.outcome
    if is_ratio and design.settings.family.is_identity:  # without its logarithm
        outcome = outcome[outcome.index("(") + 1 : -1]
    return outcome if design.event in (None, "1", "True") else f"{outcome} = {design.event}"


def _link(design: Design) -> str:
    family = design.settings.family
    return "" if family.is_identity else f"{family.predictor_name} of "


def mean_label(design: Design) -> str:
    """Name the outcome's mean."""
    quantity = design.settings.family.mean_name.capitalize()
    return f"{quantity} of {_outcome(design, is_ratio=False)}"


def change_label(design: Design, scale: str) -> str:
    """Name a contrast of the outcome on one of the three scales."""
    outcome = _outcome(design, scale == "ratio")
    family = design.settings.family
    if scale == "ratio":
        return f"{(ratio_name(design) or '').capitalize()} of {outcome}"
    if scale == "mean" and not family.is_identity:
        return f"Change in {family.mean_name} of {outcome}"
    return f"Change in {_link(design)}{outcome}"


def _ylabel(design: Design, curve_number: int, is_ratio: bool) -> str:
    names = design.names
    outcome = _outcome(design, is_ratio)
    if curve_number and is_ratio:
        return f"{change_label(design, 'ratio')} for {names.modifiers[curve_number]}"
    if curve_number:
        return f"Effect of {names.modifiers[curve_number]} on {_link(design)}{outcome}"
    if design.survival:
        return "Hazard ratio" if is_ratio else "Log hazard ratio"
    level = _link(design)
    if is_ratio:
        level = (ratio_name(design) or "").removesuffix(" ratio").removeprefix("ratio of ")
        level = level.replace("means", "mean") + " of "
    label = level.capitalize() + outcome
    return f"{label} (covariates at their means)" if names.covariates else label
