"""Figures and axes in one style. matplotlib is optional, so it is imported only here."""

import textwrap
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


def ratio_ticks(axis: Any) -> None:
    """Mark a logarithmic axis with plain numbers, as many as its range can take."""
    ticker, (low, high) = import_module("matplotlib.ticker"), axis.get_ylim()
    steps = (1.0, 2.0, 5.0) if high / low < 1000 else (1.0,)
    is_narrow = high / low < 6
    axis.yaxis.set_major_locator(
        ticker.MaxNLocator(8, steps=[1, 2, 5]) if is_narrow else ticker.LogLocator(subs=steps)
    )
    axis.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.yaxis.set_minor_locator(ticker.NullLocator())
