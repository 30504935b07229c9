"""The Python end of the R package. Each request and its answer are serialised R lists."""

import inspect
import itertools
import pickle
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from fvicm_sm import FVICM, FVICMResults, PooledResults, pool
from fvicm_sm._design.value_checks import refuse_numbers_as_text
from fvicm_sm._fitted.scenarios import given_mixture_rows
from fvicm_sm._formula.parse import assemble
from fvicm_sm._inference.effects.mixture import mixture_effect
from fvicm_sm._report.mixture_panels import mixture_lines, slopes_forest
from fvicm_sm._report.pooled import pooled_forest, pooled_paths
from fvicm_sm._report.summary import summarise
from r_bridge import _tables, _wire
from r_bridge._export import export, export_pooled, panels


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Separate the model's arguments from those of its `fit`."""
    for_model, for_fit = (
        inspect.signature(each).parameters for each in (FVICM.from_formula, FVICM.fit)
    )
    if unknown := [name for name in options if name not in for_model and name not in for_fit]:
        raise TypeError(f"Unknown argument '{unknown[0]}'.")
    return (
        {name: value for name, value in options.items() if name not in for_fit},
        {name: value for name, value in options.items() if name in for_fit},
    )


def answer(request: bytearray) -> bytearray:
    """Carry out a request. Errors and warnings go back as text, for R to raise."""
    reply: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            arguments = _wire.loads(bytes(request))
            (action,), options = arguments.pop("action"), arguments.pop("options") or {}
            if "state" in arguments:
                arguments["results"] = pickle.loads(arguments.pop("state"))
            if "states" in arguments:
                arguments["fits"] = [*map(pickle.loads, arguments.pop("states"))]
            options = {name: _scalar(value) for name, value in options.items()}
            is_pooled = isinstance(arguments.get("results"), PooledResults)
            actions = _POOLED_ACTIONS if is_pooled else _ACTIONS
            reply["value"] = actions[action](**arguments, options=options)
        except Exception as error:
            reply["error"] = str(error)
    reply["warnings"] = [*dict.fromkeys(str(warning.message) for warning in caught)]
    return bytearray(_wire.dumps(reply))


def _scalar(value: Any) -> Any:
    """R has no scalars: read a vector of one as its element."""
    return np.asarray(value).item() if np.shape(value) == (1,) else value


def _fit(
    data: pd.DataFrame, formula: dict[str, Any], rows: dict[str, Any], options: dict[str, Any]
) -> dict[str, Any]:
    """Fit columns that R has evaluated. `formula["columns"]` lists each variable's."""
    columns, calls = formula["columns"], formula["indices"] or {}
    arguments = {
        call: tuple(c for name in names for c in columns[name]) for call, names in calls.items()
    }
    terms = [
        product
        for term in formula["terms"]
        for product in itertools.product(*(columns.get(name, [name]) for name in term))
    ]
    parsed = assemble(formula["outcome"][0], terms, arguments, is_literal=True)
    model_options, fit_options = split_options(options)
    if "eval_env" in model_options:
        raise TypeError("Unknown argument 'eval_env'.")
    model_options["family"] = _family(model_options["family"])
    model = FVICM._from_parsed(parsed, formula["text"][0], data, {}, **rows, **model_options)
    results = model.fit(**fit_options)
    return export(results) | {"state": pickle.dumps(results)}


def _family(name: str) -> Any:
    """Read R's names. A sandwich makes a quasi family the same as its own."""
    if theta := re.fullmatch(r"Negative Binomial\((.+)\):log", name):
        return families.NegativeBinomial(alpha=1 / float(theta[1]))
    return re.sub("^quasi(?=binomial|poisson)", "", name)


def _residuals(results: FVICMResults, options: dict[str, Any]) -> Any:
    family, mean, outcome = results.model.family, results.fittedvalues, results.model.endog
    if options["type"] == "deviance":
        return family.resid_dev(outcome, mean.to_numpy())
    if options["type"] == "working":
        return results.resid.to_numpy() * family.link.deriv(mean.to_numpy())
    return results.resid.to_numpy() / np.sqrt(family.variance(mean.to_numpy()))


def _effect(results: FVICMResults, data: Any, options: dict[str, Any]) -> pd.DataFrame:
    """A list names values to compare, as a dict does, and a data frame holds rows of data."""
    at = dict(data.items()) if options.pop("is_list", False) else data
    table = results.effect(at, **options)
    if data is None:
        return table
    levels = table.index.get_level_values(0) if len(table) > len(data) else None
    table = table.reset_index(drop=True)
    return table if levels is None else pd.DataFrame({"modifier": levels}).join(table)


def _mixture(results: FVICMResults, data: Any, options: dict[str, Any]) -> pd.DataFrame:
    """R has made the rows, since only it can evaluate the formula."""
    at, fitted = results._position_or_first(options.pop("curve", None)), results._fitted
    return mixture_effect(fitted, at, given_mixture_rows(fitted.design, data), **options)


def _paths(results: FVICMResults, data: Any, options: dict[str, Any]) -> dict[str, Any]:
    rows = given_mixture_rows(results._fitted.design, data)
    return asdict(mixture_lines(results._fitted, options.pop("curve", None), rows, **options))


def _forests(results: FVICMResults, options: dict[str, Any]) -> dict[str, Any]:
    curves = results._positions(options.pop("curves", None))
    return {f"m{at}": asdict(slopes_forest(results._fitted, at, **options)) for at in curves}


def _predict(results: FVICMResults, data: Any, rows: Any, options: dict[str, Any]) -> pd.DataFrame:
    alpha = options.pop("alpha")
    return results.get_prediction(data, **(rows or {}), **options).summary_frame(alpha)


def _test(results: Any, name: Any, options: dict[str, Any]) -> dict[str, Any]:
    if isinstance(results, PooledResults) and options.pop("method", "score") != "score":
        raise ValueError("Only the score tests can be pooled. Leave out method.")
    return asdict(getattr(results, f"test_{name[0]}")(**options))


def _pool(fits: list[FVICMResults], options: dict[str, Any]) -> dict[str, Any]:
    pooled = pool(fits)
    return export_pooled(pooled) | {"state": pickle.dumps(pooled)}


def _pooled(action: Callable[..., pd.DataFrame]) -> Callable[..., pd.DataFrame]:
    """Make an action pool its tables. R sends a frame of rows for each fit, or none."""

    def run(results: PooledResults, data: Any, options: dict[str, Any]) -> pd.DataFrame:
        imputations, scale, alpha = results._imputations, options["scale"], options["alpha"]
        unpooled = options | {"scale": imputations.unpooled_scale(scale), "alpha": 0.05}
        pairs = zip(results.fits, data or [None] * len(results.fits), strict=True)
        tables = [action(fit, rows, dict(unpooled)) for fit, rows in pairs]
        return imputations.pooled(tables, scale, alpha)

    return run


def _pooled_paths(results: PooledResults, data: Any, options: dict[str, Any]) -> dict[str, Any]:
    pairs = zip(results._imputations.fits, data, strict=True)
    rows = [given_mixture_rows(fitted.design, frame) for fitted, frame in pairs]
    return asdict(pooled_paths(results._imputations, options.pop("curve", None), rows, **options))


def _pooled_forests(results: PooledResults, options: dict[str, Any]) -> dict[str, Any]:
    curves = results.fits[0]._positions(options.pop("curves", None))
    return {f"m{at}": asdict(pooled_forest(results._imputations, at, **options)) for at in curves}


def _check_text(data: pd.DataFrame, options: dict[str, Any]) -> None:
    for _, column in data.items():
        refuse_numbers_as_text(column.dropna(), may_be_factor=False)


def _anova(fits: list[FVICMResults], columns: Any, options: dict[str, Any]) -> pd.DataFrame:
    return _tables.anova(fits[0], columns or {}) if len(fits) == 1 else _tables.comparison(*fits)


def _confint(results: FVICMResults | PooledResults, options: dict[str, Any]) -> pd.DataFrame:
    return results.conf_int(**options).set_axis(["lower", "upper"], axis=1)


_SHARED_ACTIONS: dict[str, Callable[..., Any]] = {
    "test": _test,
    "confint": _confint,
    "slopes": lambda results, options: results.slopes(**options),
}
_ACTIONS: dict[str, Callable[..., Any]] = _SHARED_ACTIONS | {
    "fit": _fit,
    "pool": _pool,
    "check_text": _check_text,
    "predict": _predict,
    "residuals": _residuals,
    "effect": _effect,
    "mixture": _mixture,
    "paths": _paths,
    "forests": _forests,
    "anova": _anova,
    "poolable": lambda results, options: _tables.poolable(results),
    "exposure_effects": lambda results, options: results.exposure_effects(**options),
    "influence": lambda results, options: results.influence(),
    "panels": lambda results, options: panels(results, **options),
    "summary": lambda results, options: str(summarise(results._fitted, **options)),
}
_POOLED_ACTIONS: dict[str, Callable[..., Any]] = _SHARED_ACTIONS | {
    "effect": _pooled(_effect),
    "mixture": _pooled(_mixture),
    "paths": _pooled_paths,
    "forests": _pooled_forests,
    "summary": lambda results, options: str(results.summary(**options)),
}
