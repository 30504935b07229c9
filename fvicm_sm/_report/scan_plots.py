"""Plots of a scan's p-values."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from fvicm_sm._arguments import Panels
from fvicm_sm._inference.scan_table import genomic_inflation, tested_rows
from fvicm_sm._limits import proportion
from fvicm_sm._loci import one_spelling, variant_labels
from fvicm_sm._report.style import ACCENT, GUIDE, INK, literal, panels
from fvicm_sm._typing import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import Bbox

_DOTS = {"s": 7, "linewidths": 0, "rasterized": True}


def _heights(pvalues: pd.Series) -> np.ndarray:
    return -np.log10(np.maximum(pvalues.to_numpy(dtype=float), 1e-300))


def plot_manhattan(
    table: pd.DataFrame,
    column: str = "p_interaction",
    *,
    threshold: float = 5e-8,
    fig: Figure | None = None,
    ax: Panels = None,
) -> Figure:
    """Plot p-values along the genome, or in the table's order where positions are unknown.

    With `refit="leads"`, the leads beyond the threshold are named, as many as have room.

    Parameters
    ----------
    table, column
        As in `genomic_inflation`.
    threshold : float
        Where to draw the line of significance.
    fig, ax : Figure or Axes, optional

    Returns
    -------
    Figure
    """
    tested = tested_rows(table, column)
    threshold = proportion("threshold", threshold)
    fig, (axis,) = panels(1, fig, ax, size=(8.0, 3.0))
    is_placed = tested["chrom"].notna() & tested["pos"].notna()
    chromosomes = one_spelling(tested["chrom"]).astype(object).where(is_placed, "?").astype(str)
    length = tested["pos"][is_placed].groupby(chromosomes[is_placed].array).agg(np.ptp).sum()
    length = length or len(tested)
    start = 0.0
    centres = {}
    places = np.empty(len(tested))
    for number, name in enumerate(sorted(chromosomes.unique(), key=_chromosome_order)):
        rows = tested[is_on := (chromosomes == name).to_numpy()]
        if name == "?":
            x = np.arange(len(rows)) * float(length) / len(tested)
        else:
            x = (rows["pos"] - rows["pos"].min()).to_numpy(dtype=float)
        axis.scatter(start + x, _heights(rows[column]), color=(INK, "#7fa6cc")[number % 2], **_DOTS)
        places[is_on] = start + x
        centres[literal(name)] = start + x.max() / 2
        start += x.max() + 0.01 * length
    if is_placed.any():
        axis.set_xticks(list(centres.values()), list(centres), fontsize="small")
    axis.axhline(-np.log10(threshold), color=ACCENT, linewidth=0.8, linestyle="--")
    axis.set(
        xlabel="Chromosome" if is_placed.any() else "Variant",
        ylabel=f"$-\\log_{{10}}$ {literal(column)}",
    )
    axis.set_ylim(bottom=0)
    if "lead" in tested:
        is_lead = (tested["lead"] == variant_labels(tested)) & (tested[column] <= threshold)
        leads = tested[is_lead.to_numpy()]
        _name_points(axis, leads["lead"].tolist(), places[is_lead], _heights(leads[column]))
    return fig


def _name_points(axis: Axes, names: list[str], x: Floats, y: Floats) -> None:
    """Go from the highest down, and leave out a name that would run into another."""
    axis.set_ylim(top=max(axis.get_ylim()[1], 1.1 * y.max(initial=0)))
    axis.scatter(x, y, color=ACCENT, s=14, linewidths=0)
    taken: list[Bbox] = []
    for position in np.argsort(-y, kind="stable"):
        label = axis.annotate(
            literal(names[position]),
            (x[position], y[position]),
            xytext=(3, 2),
            textcoords="offset points",
            fontsize="x-small",
        )
        if (box := label.get_window_extent()).count_overlaps(taken):
            label.remove()
        else:
            taken.append(box)


def _chromosome_order(name: str) -> tuple[bool, float, str]:
    digits = re.search(r"\d+", name)
    return name == "?", int(digits[0]) if digits else np.inf, name


def plot_qq(
    table: pd.DataFrame,
    column: str = "p_interaction",
    *,
    fig: Figure | None = None,
    ax: Panels = None,
) -> Figure:
    """Plot p-values against their null quantiles, with a 95% band for independent variants.

    The parameters and the result are those of `plot_manhattan`.
    """
    observed = np.sort(_heights(tested_rows(table, column)[column]))[::-1]
    fig, (axis,) = panels(1, fig, ax, size=(3.8, 3.6))
    count = len(observed)
    ranks = np.unique(np.geomspace(1, count, 5000).round().astype(int))
    expected = -np.log10(ranks / (count + 1))
    band = (-np.log10(stats.beta.ppf(level, ranks, count + 1 - ranks)) for level in (0.025, 0.975))
    axis.fill_between(expected, *band, color="0.88", linewidth=0)
    axis.axline((0, 0), slope=1, **GUIDE)
    axis.scatter(expected, observed[ranks - 1], color=INK, **_DOTS)
    axis.set(xlabel=r"Expected $-\log_{10} p$", ylabel=r"Observed $-\log_{10} p$")
    axis.set_title(
        f"{literal(column)}, inflation {genomic_inflation(table, column):.2f}", fontsize="medium"
    )
    return fig
