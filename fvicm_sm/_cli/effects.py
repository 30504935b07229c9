"""The effects that `fvicm fit` prints and writes, as one table."""

from argparse import Namespace
from typing import Any

import pandas as pd

from fvicm_sm import FVICMResults, PooledResults
from fvicm_sm._design.design import Design
from fvicm_sm._fitted.scenarios import complete, describe, moved_by
from fvicm_sm._inference.hypotheses.conditions import Conditions

Results = FVICMResults | PooledResults


def design_of(results: Results) -> Design:
    return (results.fits[0] if isinstance(results, PooledResults) else results)._fitted.design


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


def effects_table(results: Results, at: dict[str, list[Any]], arguments: Namespace) -> pd.DataFrame:
    scale = arguments.scale or "link"
    tables = {}
    for curve in design_of(results).names.curves[1:] or ["m0"]:
        if curve != "m0" or at:
            tables[curve, "modifier"] = results.effect(scale=scale, curve=curve)
        if at:
            tables[curve, "modifier at"] = _effects_at(results, curve, at, scale)
        if arguments.mixture or design_of(results).mixture_columns:
            ends = arguments.mixture or ()
            tables[curve, "mixture"] = results.mixture_effect(*ends, scale=scale, curve=curve)
            for condition in _conditions(design_of(results), curve, at):
                table = results.mixture_effect(*ends, at=condition, scale=scale, curve=curve)
                tables[curve, f"mixture at {describe(condition)}"] = table
    if not tables:
        return pd.DataFrame(columns=["curve", "effect", "where"])
    return _stacked(tables, ["curve", "effect", "where"])


def _conditions(design: Design, curve: str, at: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """Return the distinct rows of those columns of `at` that can change a curve's slopes."""
    encoder = design.encoder
    partners = Conditions.of(design, range(len(design.names.curves))).averaged
    relevant = {*partners, *encoder.columns_behind(encoder.modifiers)}
    relevant -= moved_by(design, encoder.position(curve))
    columns = pd.DataFrame({name: values for name, values in at.items() if name in relevant})
    return list(columns.drop_duplicates().to_dict("records"))


def _stacked(tables: dict[Any, pd.DataFrame], names: list[str]) -> pd.DataFrame:
    return pd.concat(tables, names=names).reset_index().rename_axis(columns=None)


def _effects_at(results: Results, curve: str, at: dict[str, list[Any]], scale: str) -> pd.DataFrame:
    """Where `at` names a factor's levels, a curve has the rows of its own and of the reference."""
    labels = [", ".join(map("{} = {}".format, at, row)) for row in zip(*at.values(), strict=True)]
    design = design_of(results)
    encoder = design.encoder
    number = design.encoder.position(curve)
    if not encoder.level(number) or not _is_given(design, number, at):
        return results.effect(at, scale=scale, curve=curve).set_axis(labels)
    multipliers = complete(design, pd.DataFrame(at))[0].matrices.multipliers
    is_own = (multipliers[:, number] != 0) | ~multipliers[:, encoder.siblings(number)].any(axis=1)
    factor = encoder.modifiers.terms[number - 1]
    return results.effect(at, scale=scale, curve=factor).set_axis(labels)[is_own]


def _is_given(design: Design, curve: int, at: dict[str, list[Any]]) -> bool:
    """Tell whether a curve's modifier is a single variable, and `at` has a column of it."""
    variable, *others = design.encoder.variables_of(curve)
    return not others and bool(set(design.encoder.sources[variable]) & set(at))


def slopes_table(results: Results, at: dict[str, list[Any]], arguments: Namespace) -> pd.DataFrame:
    """Where `at` bears on the slopes, they follow at its values too, which a last column names."""
    per = arguments.per or "iqr"
    scale = "ratio" if arguments.scale == "ratio" else "link"
    design = design_of(results)
    tables = {}
    for curve in design.names.curves:
        for condition in ({}, *_conditions(design, curve, at)):
            table = results.slopes(curve, at=condition, per=per, scale=scale)
            tables[describe(condition), curve] = table
    stacked = _stacked(tables, ["at", "curve", "exposure"])
    where = stacked.pop("at")
    return stacked.assign(at=where) if where.any() else stacked
