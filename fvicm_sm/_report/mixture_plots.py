"""Draw the slopes as a forest plot, the mixture's paths, and trajectories."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from fvicm_sm._report.mixture_panels import Forest, Paths
from fvicm_sm._report.style import (
    ACCENT,
    GUIDE,
    INK,
    label,
    literal,
    panels,
    ratio_ticks,
    row_labels,
)

# They differ in print, and to the colour-blind.
_COLOURS = (INK, ACCENT, "#3a8a6e", "0.35", "#8e5ea2")
_LINES = ("-", "--", "-.", ":")


def plot_forests(drawn: Sequence[Forest], fig: Any, ax: Any) -> Any:
    """All panels have every exposure's row, so that they line up."""
    names = list(dict.fromkeys(name for each in drawn for name in each.table.index[:-1]))
    labels, row_height = row_labels([*names, "All together"])
    columns = min(len(drawn), 3)
    longest = max(len(line) for each in labels for line in each.split("\n"))
    width = 2.9 + (0.3 + 0.085 * longest) / columns
    fig, axes = panels(len(drawn), fig, ax, size=(width, 1.7 + row_height * (len(names) + 1.5)))
    for number, (forest, axis) in enumerate(zip(drawn, axes, strict=True)):
        least = 1e-100 if forest.is_ratio else None
        estimate, lower, upper = np.clip(forest.table.to_numpy().T, least, 1e100)
        heights = np.array([*map(names.index, forest.table.index[:-1]), len(names) + 0.5])
        for rows, marker, colour in ((slice(-1), "o", INK), (slice(-1, None), "D", ACCENT)):
            errors = np.array([estimate - lower, upper - estimate])[:, rows]
            style = {"fmt": marker, "color": colour, "markersize": 4.5}
            axis.errorbar(estimate[rows], heights[rows], xerr=errors, **style)
        axis.axvline(float(forest.is_ratio), **GUIDE)
        shown = labels if ax is not None or number % columns == 0 else [""] * len(labels)
        axis.set_yticks([*range(len(names)), len(names) + 0.5], shown)
        axis.set_ylim(len(names) + 1.2, -0.7)
        axis.set_title(label(forest.title, 30), fontsize="medium")
        axis.set_xlabel(label(forest.xlabel, 32))
        axis.locator_params(axis="x", nbins=4)
        if forest.is_ratio:
            axis.set_xscale("log")
            ratio_ticks(axis.xaxis, 4)
    return fig


def plot_paths(paths: Paths, fig: Any, ax: Any) -> Any:
    fig, (axis,) = panels(1, fig, ax, size=(5.2, 3.6))
    _draw_lines(axis, paths)
    axis.axhline(float(paths.is_ratio), **GUIDE)
    axis.set_xticks([5, 25, 50, 75, 95])
    axis.set_title(paths.title, fontsize="medium")
    if paths.is_ratio:
        axis.set_yscale("log")
        ratio_ticks(axis.yaxis)
    return fig


def plot_trajectories(drawn: Sequence[Paths], fig: Any, ax: Any) -> Any:
    """The panels share their scale, so that the mixture's effect shows between them."""
    fig, axes = panels(len(drawn), fig, ax, size=(3.9, 3.6))
    for paths, axis in zip(drawn, axes, strict=True):
        _draw_lines(axis, paths)
        axis.set_title(label(paths.title, 30), fontsize="medium")
    limits = np.array([axis.get_ylim() for axis in axes])
    for axis in axes:
        axis.set_ylim(limits.min(), limits.max())
    return fig


def _draw_lines(axis: Any, paths: Paths) -> None:
    for (name, table), colour, line in zip(paths.tables.items(), cycle(_COLOURS), cycle(_LINES)):
        estimate, lower, upper, x = table.to_numpy().T
        least = 1e-100 if paths.is_ratio else None
        estimate, lower, upper = np.clip([estimate, lower, upper], least, 1e100)
        axis.fill_between(x, lower, upper, color=colour, alpha=0.14, linewidth=0)
        axis.plot(x, estimate, line, color=colour, label=label(name, 30))
    axis.set(xlabel=literal(paths.xlabel), ylabel=label(paths.ylabel, 36))
    if len(paths.tables) > 1:
        axis.legend(frameon=False, fontsize="small")
