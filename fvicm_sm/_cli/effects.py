"""The effects that `fvicm fit` prints and writes, as one table."""

from argparse import Namespace
from typing import Any

import pandas as pd

from fvicm_sm import FVICMResults


def read_at(requests: list[str] | None, data: pd.DataFrame) -> dict[str, list[Any]]:
    """Read each COLUMN=A,B as the data's own column is read. One value goes with all others."""
    at: dict[str, list[Any]] = {}
    for request in requests or ():
        name, _, values = request.partition("=")
        if name not in data or not values:
            raise ValueError(f"--at needs a column of the data and values, not '{request}'.")
        try:
            read = float if data[name].dtype.kind in "iuf" else str
            at[name] = [read(each.strip()) for each in values.split(",")]
        except ValueError:
            raise ValueError(
                f"The column '{name}' holds numbers, and --at gives '{values}'."
            ) from None
    count = max(map(len, at.values()), default=0)
    if any(len(values) not in (1, count) for values in at.values()):
        raise ValueError("Give each --at one value, or as many as the others.")
    return {name: values * (count // len(values)) for name, values in at.items()}


def effects_table(
    results: FVICMResults, at: dict[str, list[Any]], arguments: Namespace
) -> pd.DataFrame:
    scale, tables = arguments.scale or "link", {}
    for curve in list(results.knots)[1:] or ["m0"]:
        if curve != "m0" or at:
            tables[curve, "modifier"] = results.effect(scale=scale, curve=curve)
        if at:
            labels = [
                ", ".join(map("{} = {}".format, at, row)) for row in zip(*at.values(), strict=True)
            ]
            tables[curve, "modifier at"] = results.effect(at, scale=scale, curve=curve).set_axis(
                labels
            )
        if arguments.mixture or results._fitted.design.observations.raw:
            ends = arguments.mixture or ()
            tables[curve, "mixture"] = results.mixture_effect(*ends, scale=scale, curve=curve)
    if not tables:
        return pd.DataFrame(columns=["curve", "effect", "where"])
    return pd.concat(tables, names=["curve", "effect", "where"]).reset_index()
