"""What the plots of slopes and of the mixture show, apart from how they are drawn."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._fitted.scenarios import describe, read_condition
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.groups import leading_component, per_unit_of
from fvicm_sm._inference.effects.mixture import mixture_paths
from fvicm_sm._inference.effects.slopes import has_own_slopes, slopes
from fvicm_sm._report.panels import LIMITS, change_label


@dataclass(frozen=True)
class Forest:
    """A `table` of `estimate`, `lower` and `upper`, by exposure and then for the mixture."""

    table: pd.DataFrame
    title: str
    xlabel: str
    is_ratio: bool


@dataclass(frozen=True)
class Paths:
    """For each label in the legend, one of those `tables` with a last column for the x axis."""

    tables: dict[str, pd.DataFrame]
    title: str
    xlabel: str
    ylabel: str
    is_ratio: bool


def step_name(design: Design, per: str) -> str:
    groups = design.settings.quantiles
    if per == "unit" and isinstance(groups, int):
        return {3: "tertile", 4: "quartile", 5: "quintile", 10: "decile"}.get(groups, "quantile")
    step = {"iqr": "IQR", "sd": "SD", "unit": "unit"}[per]
    return f"{step} of score" if groups and per != "iqr" else step


def slopes_meaning(design: Design, at: int, condition: Mapping[str, Any] | None = None) -> str:
    """Say whose slopes a curve's are."""
    encoder, condition = design.encoder, condition or {}
    if at:
        lead = leading_component(design, at)[0]
        step = "" if lead.part.levels else "one unit of "
        parts = [f"added by {step}{encoder.component_name(lead)}", per_unit_of(design, at)]
        return " ".join(filter(None, [*parts, _where(condition)]))
    zeros = [
        component.reference
        for modifier in encoder.modifier_components
        for component in modifier
        if not set(encoder.sources[component.variable]) & set(condition)
    ]
    where = list(filter(None, [*dict.fromkeys(zeros), describe(condition)]))
    return f"at {' and '.join(where)}" if where else ""


def _where(condition: Mapping[str, Any]) -> str:
    return f"at {describe(condition)}" if condition else ""


def slopes_forest(
    fitted: Fitted, curve: int, at: Any, per: str, scale: str, alpha: float
) -> Forest:
    condition = read_condition(fitted.design, at, curve)
    table = slopes(fitted, curve, at, per, scale, alpha)
    title = forest_title(fitted.design, curve, condition, has_own_slopes(fitted, curve, condition))
    return forest_of(fitted.design, table, title, per, scale, alpha)


def forest_title(design: Design, curve: int, condition: Mapping[str, Any], is_line: bool) -> str:
    title = f"m{curve}: slopes {slopes_meaning(design, curve, condition)}".strip()
    return title if is_line else f"{title} (best straight summary)"


def forest_of(
    design: Design, table: pd.DataFrame, title: str, per: str, scale: str, alpha: float
) -> Forest:
    xlabel = f"{change_label(design, scale)} per {step_name(design, per)}"
    xlabel += f", with {100 * (1 - alpha):g}% interval"
    return Forest(table[LIMITS], title, xlabel, scale == "ratio")


def mixture_lines(fitted: Fitted, curve: str | None, at: Any, scale: str, alpha: float) -> Paths:
    curves = fitted.design.encoder.drawn_curves(curve)
    condition = read_condition(fitted.design, at, curves[0])
    tables = mixture_paths(fitted, curves, condition, scale, alpha)
    return paths_of(fitted.design, tables, curves[0], condition, scale, alpha)


def paths_of(
    design: Design,
    tables: dict[str, pd.DataFrame],
    curve: int,
    condition: Mapping[str, Any],
    scale: str,
    alpha: float,
) -> Paths:
    tables = {
        label: table[LIMITS].assign(percentile=100 * table.index).reset_index(drop=True)
        for label, table in tables.items()
    }
    bands = "bands" if len(tables) > 1 else "band"
    title = f"Against all at their medians, {100 * (1 - alpha):g}% pointwise {bands}"
    parts = [change_label(design, scale), per_unit_of(design, curve)]
    ylabel = " ".join(filter(None, [*parts, _where(condition)]))
    return Paths(tables, title, "Percentile of every exposure", ylabel, scale == "ratio")
