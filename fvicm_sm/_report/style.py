"""Figures and axes in one style. matplotlib is optional, so it is imported only here."""

import textwrap
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

INK = "#1f4e79"
ACCENT = "#c55a11"
GUIDE = {"color": "0.45", "linewidth": 0.8, "linestyle": ":", "zorder": 1}


def pyplot() -> Any:
    try:
        return import_module("matplotlib.pyplot")
    except ImportError:
        raise ImportError("Plots need matplotlib. Run: pip install matplotlib") from None


def panels(
    count: int, fig: Any, ax: Any, columns: int = 3, size: tuple[float, float] = (3.6, 3.0)
) -> tuple[Any, list[Any]]:
    """Return a figure and `count` axes: the caller's `ax`, or new ones in `fig` or a new figure."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(
                f"This plot has {count} panels, not {len(axes)}. Pass as many axes, or fig."
            )
        if fig is not None and fig is not axes[0].figure:
            raise ValueError("ax belongs to another figure than fig. Pass only one of them.")
        return axes[0].figure, axes
    columns = min(columns, count)
    rows = -(-count // columns)
    if fig is None:
        fig = pyplot().figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [fig.add_subplot(rows, columns, number + 1) for number in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return fig, axes


def literal(text: str) -> str:
    """Keep dollar signs in a name from starting a formula."""
    return text.replace("$", r"\$")


def label(text: str, width: int) -> str:
    """Break a long label into lines, and keep it from being read as a formula."""
    return literal(textwrap.fill(text, width, break_on_hyphens=False))


def thinned(values: Any, most: int) -> Any:
    """Keep evenly spaced elements, the first and last among them."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def row_labels(names: Sequence[str]) -> tuple[list[str], float]:
    """Return the labels of a plot's rows, and the inches that each row then needs."""
    labels = [label(name, 30) for name in names]
    return labels, 0.08 + 0.16 * max(1 + each.count("\n") for each in labels)


def ratio_ticks(axis: Any, most: int = 8) -> None:
    """Mark a logarithmic x or y axis with plain numbers, as many as its range can take."""
    ticker = import_module("matplotlib.ticker")
    low, high = axis.get_view_interval()
    steps = (1.0, 2.0, 5.0) if 3 * np.log10(high / low) < most + 1 else (1.0,)
    locator = ticker.LogLocator(subs=steps, numticks=most + 1)
    axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5]) if high / low < 6 else locator)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
