"""What the plots of slopes and of the mixture show, apart from how they are drawn."""

from dataclasses import dataclass

import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._inference.effects.mixture import mixture_paths
from fvicm_sm._inference.effects.slopes import slopes
from fvicm_sm._report.panels import change_label

_LIMITS = ["estimate", "lower", "upper"]


@dataclass(frozen=True)
class Forest:
    """A `table` of `estimate`, `lower` and `upper`, by exposure and then for the mixture."""

    table: pd.DataFrame
    title: str
    xlabel: str
    is_ratio: bool


@dataclass(frozen=True)
class Paths:
    """For each label in the legend, one of those `tables` by the exposures' `percentile`."""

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


def slopes_meaning(design: Design, at: int) -> str:
    """Say whose slopes a curve's are."""
    encoder = design.encoder
    if at:
        return f"added by {'one unit of ' * (not encoder.level(at))}{design.names.modifiers[at]}"
    firsts = [curves[0] for curves in encoder.modifier_terms.values()]
    where = [
        encoder.reference(m) if encoder.level(m) else f"{design.names.modifiers[m]} = 0"
        for m in firsts
    ]
    return f"at {' and '.join(where)}" if where else ""


def slopes_forest(fitted: Fitted, at: int, per: str, scale: str, alpha: float) -> Forest:
    table, is_line = slopes(fitted, at, per, scale, alpha), fitted.fit.shapes[at] == LINE
    return forest_of(fitted.design, table, at, is_line, per, scale, alpha)


def forest_of(
    design: Design, table: pd.DataFrame, at: int, is_line: bool, per: str, scale: str, alpha: float
) -> Forest:
    title = f"m{at}: slopes {slopes_meaning(design, at)}".strip()
    title += " (best straight summary)" * (not is_line)
    xlabel = f"{change_label(design, scale)} per {step_name(design, per)}"
    xlabel += f", with {100 * (1 - alpha):g}% interval"
    return Forest(table[_LIMITS], title, xlabel, scale == "ratio")


def mixture_lines(
    fitted: Fitted, curve: str | None, rows: Matrices, scale: str, alpha: float
) -> Paths:
    tables = mixture_paths(fitted, drawn_curves(fitted.design, curve), rows, scale, alpha)
    return paths_of(fitted.design, tables, scale, alpha)


def drawn_curves(design: Design, curve: str | None) -> tuple[int, ...]:
    """Return the one curve that is named, or all those of a factor."""
    encoder = design.encoder
    if curve is None:
        return encoder.siblings(min(len(design.names.curves) - 1, 1))
    curves = encoder.positions(curve)
    return curves if curves == encoder.siblings(curves[0]) else (encoder.position(curve),)


def paths_of(design: Design, tables: dict[str, pd.DataFrame], scale: str, alpha: float) -> Paths:
    tables = {
        label: table[_LIMITS].assign(percentile=100 * table.index).reset_index(drop=True)
        for label, table in tables.items()
    }
    bands = "bands" if len(tables) > 1 else "band"
    title = f"Against all at their medians, {100 * (1 - alpha):g}% pointwise {bands}"
    xlabel, ylabel = "Percentile of every exposure", change_label(design, scale)
    return Paths(tables, title, xlabel, ylabel, scale == "ratio")
