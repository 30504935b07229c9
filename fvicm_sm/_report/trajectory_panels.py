"""What a plot of trajectories shows, apart from how it is drawn."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._fitted.scenarios import describe, read_condition
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects import trajectories
from fvicm_sm._report.mixture_panels import Paths
from fvicm_sm._report.panels import LIMITS, mean_label


def read_request(
    design: Design, time: str | None, curve: str | None, at: Any
) -> tuple[tuple[int, ...], pd.Series, Mapping[str, Any]]:
    """Return the curves to compare, the times to draw them at, and the other columns' values."""
    time = trajectories.read_time(design, time)
    curves = trajectories.compared_curves(design, curve, time)
    times = pd.Series(trajectories.time_grid(design, time), name=time)
    return curves, times, read_condition(design, at, curves[0])


def trajectory_panels(
    fitted: Fitted,
    time: str | None = None,
    curve: str | None = None,
    at: Any = None,
    low: float = 0.25,
    high: float = 0.75,
    alpha: float = 0.05,
) -> list[Paths]:
    curves, times, condition = read_request(fitted.design, time, curve, at)
    found = trajectories.trajectories(fitted, curves, times, (low, high), condition, alpha)
    return panels_of(fitted.design, found, condition, alpha)


def panels_of(
    design: Design, found: trajectories.Trajectories, condition: Mapping[str, Any], alpha: float
) -> list[Paths]:
    """Carry the linear predictor and its limits to the scale of the mean."""
    panels = []
    for level, lines in found.items():
        tables = {}
        for label, table in lines.items():
            means = design.settings.family.mean(table[LIMITS].to_numpy())
            tables[label] = pd.DataFrame(means, columns=LIMITS).assign(time=table.index)
        parts = [describe(condition), f"{100 * (1 - alpha):g}% pointwise bands"]
        if level is not None:
            parts.insert(0, f"Exposures at percentile {100 * level:g}")
        title, time = ", ".join(filter(None, parts)), str(table.index.name)
        panels.append(Paths(tables, title, time, mean_label(design), is_ratio=False))
    return panels
