"""Figures and axes in one style. matplotlib is optional, so it is imported only here."""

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
