"""The outcome over time, at a low and a high mixture, for a few values of a modifier."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._design.moves import Difference
from fvicm_sm._fitted import scenarios
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula.frames import examples
from fvicm_sm._inference.effects import groups
from fvicm_sm._inference.effects.bands import GRID_POINTS
from fvicm_sm._inference.effects.contrasts import Comparison, contrast_table
from fvicm_sm._inference.question import Cautions, EffectQuestion
from fvicm_sm._typing import Floats


def read_time(design: Design, time: str | None) -> str:
    """Return the name of the column to plot along."""
    if design.survival:
        raise ValueError(
            "The time to an event has no trajectory. For risks, use predict(rows, time=)."
        )
    raw = design.observations.raw
    numeric = [
        name for name in design.encoder.columns if name in raw and raw[name].dtype.kind in "iuf"
    ]
    if time is None and design.time is None:
        raise ValueError(f"Name the column that measures time. Choose {examples(numeric, 12)}.")
    if time is not None and time not in numeric:
        raise ValueError(
            f"time must be a column of numbers in the formula, and '{time}' is none. Choose "
            f"{examples(numeric, 12)}, or fit a model that has it, as in index(a, b) * G * {time}."
        )
    return time or str(design.time)


def time_grid(design: Design, time: str) -> Floats:
    """Return times across those observed, or the times themselves if they are levels."""
    seen = np.unique(design.observations.raw[time])
    return seen if time in design.factors else np.linspace(seen[0], seen[-1], GRID_POINTS)


def compared_curves(design: Design, curve: str | None, time: str) -> tuple[int, ...]:
    """Return the curves of the modifier whose values are compared: the first that is not time."""
    encoder = design.encoder

    def is_timeless(number: int) -> bool:
        return all(time not in encoder.sources[code] for code in encoder.variables_of(number))

    if curve is None:
        return next(
            (each for each in encoder.modifier_terms.values() if is_timeless(each[0])), (0,)
        )
    curves = encoder.drawn_curves(curve)
    if not is_timeless(curves[0]) or len(encoder.variables_of(curves[0])) > 1:
        raise ValueError(
            f"The lines compare the values of one modifier along '{time}', so curve cannot be "
            f"'{curve}'. Name another modifier, or leave it out."
        )
    return curves


@dataclass(frozen=True)
class Trajectories(EffectQuestion):
    """The linear predictor at `times`, which are named for their column, by line.

    The lines are values of the `curves`' modifier. Any other exposures are at a quantile, `level`.
    """

    curves: tuple[int, ...]
    times: pd.Series
    level: float | None
    condition: Mapping[str, Any]

    def of_fit(self, fitted: Fitted) -> pd.DataFrame:
        design = fitted.design
        fixed = {**self.condition, str(self.times.name): self.times.to_numpy()}
        if self.level is None:
            rows, _ = scenarios.complete(design, pd.DataFrame(fixed))
        else:
            rows = scenarios.mixture_rows(design, [self.level] * len(self.times), fixed)
        lines = {"": Difference.at({})}
        if self.curves[0]:
            lines = groups.lines_of(design, self.curves, is_linear=True)
        comparison = Comparison.of(rows, list(lines.values()), "link")
        labels = pd.MultiIndex.from_product([list(lines), self.times], names=["line", "time"])
        return contrast_table(fitted, comparison, self.alpha, self.is_ratio, labels)

    def cautions(self, fitted: Fitted) -> Cautions:
        return scenarios.held_term_cautions(fitted.design, self.curves)
