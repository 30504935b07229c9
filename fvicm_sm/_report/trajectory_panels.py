"""What a plot of trajectories shows, apart from how it is drawn."""

from typing import Any

import pandas as pd

from fvicm_sm._fitted.scenarios import describe, read_condition, read_ends
from fvicm_sm._inference.effects import trajectories
from fvicm_sm._inference.question import Fits, ask
from fvicm_sm._report.mixture_panels import Paths, by_line
from fvicm_sm._report.panels import LIMITS, mean_label


def trajectory_panels(
    fits: Fits,
    time: str | None = None,
    curve: str | None = None,
    at: Any = None,
    low: float = 0.25,
    high: float = 0.75,
    alpha: float = 0.05,
) -> dict[str, Paths]:
    """Return the panels "low" and "high", or only "all" if time is the only exposure."""
    design = fits[0].design
    time = trajectories.read_time(design, time)
    curves = trajectories.compared_curves(design, curve, time)
    times = pd.Series(trajectories.time_grid(design, time), name=time)
    condition = read_condition(design, at, curves[0])
    if time in condition:
        raise ValueError(f"'{time}' is on the plot's axis, so leave it out of at.")
    levels: dict[str, float | None] = {"all": None}
    if set(design.mixture_columns) - {time}:
        levels = dict(zip(("low", "high"), read_ends(low, high), strict=True))

    panels = {}
    for name, level in levels.items():
        table = ask(trajectories.Trajectories(curves, times, level, condition, alpha=alpha), fits)
        table[LIMITS] = design.settings.family.mean(table[LIMITS].to_numpy())
        parts = [
            "" if level is None else f"Exposures at percentile {100 * level:g}",
            describe(condition),
            f"{100 * (1 - alpha):g}% pointwise bands",
            "pooled" if len(fits) > 1 else "",
        ]
        title = ", ".join(filter(None, parts))
        panels[name] = Paths(by_line(table), title, time, mean_label(design), is_ratio=False)
    return panels
