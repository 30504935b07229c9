"""Plots of a fit's curves and loadings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.coefficients import coefficient_table
from fvicm_sm._inference.hypotheses.score import flat_curves
from fvicm_sm._report.panels import Panel
from fvicm_sm._report.style import ACCENT, GUIDE, INK, label, panels, ratio_ticks, row_labels


def plot_panels(drawn: Sequence[Panel], fig: Any, ax: Any, shares_y: bool = False) -> Any:
    is_own = fig is None and ax is None
    columns = 2 if len(drawn) == 4 else 3 + (len(drawn) > 9)
    fig, axes = panels(len(drawn), fig, ax, columns)
    for number, (panel, axis) in enumerate(zip(drawn, axes, strict=True)):
        _draw(axis, panel)
        if shares_y and is_own:  # say once what all have in common
            fig.suptitle(panel.title, fontsize="medium")
            axis.set(title="", ylabel="" if number % columns else axis.get_ylabel())
    if shares_y:
        limits = np.array([axis.get_ylim() for axis in axes])
        for axis in axes:
            axis.set_ylim(limits.min(), limits.max())
    for panel, axis in zip(drawn, axes, strict=True):
        if panel.is_ratio:
            ratio_ticks(axis.yaxis)
    return fig


def _draw(axis: Any, panel: Panel) -> None:
    x, estimate, lower, upper = panel.table.to_numpy().T
    if panel.is_ratio:
        axis.set_yscale("log")
        estimate, lower, upper = np.clip([estimate, lower, upper], 1e-100, 1e100)
    if len(x) <= 2:  # a constant, or a binary exposure with nothing in between
        axis.errorbar(x, estimate, [estimate - lower, upper - estimate], fmt="o", color=INK)
        axis.set_xticks(x if len(x) == 2 else [])
        axis.margins(x=0.4)
    elif len(panel.marks):
        axis.fill_between(x, lower, upper, color=INK, alpha=0.08, linewidth=0)
        axis.plot(x, estimate, "--", color=INK, linewidth=1)
        middle, low, high = (np.interp(panel.marks, x, each) for each in (estimate, lower, upper))
        errors = [middle - low, high - middle]
        axis.errorbar(panel.marks, middle, errors, fmt="o", color=INK, markersize=4.5)
    else:
        axis.fill_between(x, lower, upper, color=INK, alpha=0.18, linewidth=0)
        axis.plot(x, estimate, color=INK)
        rug = {"transform": axis.get_xaxis_transform(), "color": "0.3", "linewidth": 0.4}
        axis.vlines(panel.rug, 0, 0.03, alpha=0.5, **rug)
    axis.margins(y=0.08)
    if panel.no_effect is not None:
        axis.axhline(panel.no_effect, **GUIDE)
    axis.set_title(panel.title, fontsize="medium")
    axis.set(xlabel=label(panel.xlabel, 34), ylabel=label(panel.ylabel, 28))


def plot_loadings(fitted: Fitted, alpha: float, fig: Any, ax: Any) -> Any:
    names = fitted.design.names
    table = coefficient_table(fitted, alpha)
    shown = [curve.number for curve in fitted.curves if not curve.is_constant]
    exposures = list(
        dict.fromkeys(name for curve_number in shown for name in names.exposures[curve_number])
    )
    if not shown:
        raise ValueError("Every curve is a constant, so there are no loadings to plot.")
    count = len(shown)
    flat = flat_curves(fitted)
    labels, row_height = row_labels(exposures)
    row_height = max(row_height, 0.16 * (count + 0.5))
    fig, (axis,) = panels(1, fig, ax, size=(5.5, 1.2 + 0.2 * count + row_height * len(exposures)))
    for number, curve_number in enumerate(shown):
        rows = table.iloc[fitted.estimates.loadings[curve_number]]
        heights = [
            exposures.index(name) + 0.5 * (number - (count - 1) / 2) / count
            for name in names.exposures[curve_number]
        ]
        axis.errorbar(
            rows["estimate"],
            heights,
            xerr=rows[["lower", "upper"]].sub(rows["estimate"], axis=0).abs().to_numpy().T,
            fmt="osD^v"[curve_number % 5],
            markersize=4.5,
            color=[INK, ACCENT, f"C{curve_number}"][min(curve_number, 2)],
            markerfacecolor="white" if curve_number in flat else None,
            label=label(
                names.describe(curve_number) + (", inconclusive" if curve_number in flat else ""),
                50,
            ),
        )
    axis.axvline(0, **GUIDE)
    axis.set_yticks(range(len(exposures)), labels)
    axis.set_ylim(len(exposures) - 0.5, -0.5)
    unit = " per SD" if fitted.design.settings.standardize else ""
    axis.set_xlabel(f"Loading{unit}, with {100 * (1 - alpha):g}% interval")
    axis.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    return fig
