"""Plots of a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fvicm_sm._engine.weighting import WorkingCovariance
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.bands import curve_table, exposure_effect_table
from fvicm_sm._inference.coefficients import coefficient_table
from fvicm_sm._inference.score import flat_curves
from fvicm_sm._report.style import ACCENT, GUIDE, INK, literal, panels
from fvicm_sm._typing import Floats

_MAX_RUG = 400
_MAX_POINTS = 5000
_MAX_LAG = 10


def plot_curves(
    fitted: Fitted, curves: Sequence[int], alpha: float, simultaneous: bool, fig: Any, ax: Any
) -> Any:
    tables = [curve_table(fitted, at, None, alpha, simultaneous) for at in curves]
    fig, axes = panels(len(curves), fig, ax)
    for at, table, axis in zip(curves, tables, axes, strict=True):
        _draw_band(axis, table["index"], table, fitted, at)
        kind = "simultaneous" if simultaneous else "pointwise"
        axis.set_title(f"$m_{{{at}}}$, {100 * (1 - alpha):g}% {kind} band", fontsize="medium")
        axis.set_xlabel(rf"Index $\beta_{{{at}}}^\top x$")
        if fitted.design.stored is not None:
            index = fitted.curves[at].reported(fitted.predictor().indices[at])
            _draw_rug(axis, index[fitted.design.stored.matrices.multipliers[:, at] != 0])
    return fig


def plot_exposure_effects(fitted: Fitted, at: int, alpha: float, fig: Any, ax: Any) -> Any:
    names, observed = fitted.design.names.exposures[at], fitted.design.observations.matrices
    tables = [exposure_effect_table(fitted, at, exposure, alpha) for exposure in range(len(names))]
    fig, axes = panels(len(names), fig, ax)
    for name, table, values, axis in zip(
        names, tables, observed.exposures[at].T, axes, strict=True
    ):
        _draw_band(axis, table["value"], table, fitted, at)
        _draw_rug(axis, values)
        axis.set_xlabel(literal(name))
        if len(names) > 1:
            axis.set_title("Other exposures at their medians", fontsize="medium")
    limits = np.array([axis.get_ylim() for axis in axes])
    for axis in axes:
        axis.set_ylim(limits.min(), limits.max())
    return fig


def plot_loadings(fitted: Fitted, alpha: float, fig: Any, ax: Any) -> Any:
    names, table = fitted.design.names, coefficient_table(fitted, alpha)
    exposures = list(dict.fromkeys(sum(names.exposures, ())))
    count, flat = len(names.curves), flat_curves(fitted)
    fig, (axis,) = panels(1, fig, ax, size=(5.5, 1.3 + 0.2 * count * (len(exposures) + 1)))
    for at, block in enumerate(fitted.estimates.loadings):
        rows = table.iloc[block]
        heights = [
            exposures.index(name) + 0.5 * (at - (count - 1) / 2) / count
            for name in names.exposures[at]
        ]
        axis.errorbar(
            rows["estimate"],
            heights,
            xerr=rows[["lower", "upper"]].sub(rows["estimate"], axis=0).abs().to_numpy().T,
            fmt="osD^v"[at % 5],
            markersize=4.5,
            color=[INK, ACCENT, *(f"C{number}" for number in range(2, count))][at],
            markerfacecolor="white" if at in flat else None,
            label=literal(names.describe(at)) + (", not identified" if at in flat else ""),
        )
    axis.axvline(0, **GUIDE)
    axis.set_yticks(range(len(exposures)), map(literal, exposures))
    axis.set_ylim(len(exposures) - 0.5, -0.5)
    unit = " per SD" if fitted.design.settings.standardize else ""
    axis.set_xlabel(f"Loading{unit}, with {100 * (1 - alpha):g}% interval")
    axis.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    return fig


def plot_diagnostics(fitted: Fitted, fig: Any, ax: Any) -> Any:
    sample, eta = fitted.design.sample, fitted.predictor().eta
    residuals = WorkingCovariance.of(sample, fitted.predictor()).residuals(eta)
    fig, (scatter, quantiles, serial) = panels(3, fig, ax)
    dots = {"s": 5, "color": INK, "linewidths": 0, "rasterized": True}

    mean = fitted.mean()
    order = np.argsort(mean)
    shown = _thinned(order, _MAX_POINTS)
    scatter.scatter(mean[shown], residuals[shown], alpha=0.35, **dots)
    bins = np.array_split(order, min(15, len(order)))
    trend = np.array([(mean[rows].mean(), residuals[rows].mean()) for rows in bins])
    scatter.plot(*trend.T, color=ACCENT)
    scatter.axhline(0, **GUIDE)
    scatter.set(xlabel="Fitted mean", ylabel="Pearson residual")

    expected = stats.norm.ppf((np.arange(len(residuals)) + 0.5) / len(residuals))
    quantiles.scatter(
        *(_thinned(each, _MAX_POINTS) for each in (expected, np.sort(residuals))), **dots
    )
    quantiles.axline((0, 0), slope=1, **GUIDE)
    quantiles.set(xlabel="Normal quantile", ylabel="Pearson residual")

    observed = lag_correlations(residuals, sample.clusters.sizes)
    lags = np.arange(1, len(observed) + 1)
    structure = fitted.design.settings.cov_struct
    working = fitted.fit.rho ** (lags if structure == "ar1" else np.ones(len(lags)))
    serial.plot(lags, observed, "o", color=INK, markersize=4.5, label="Residuals")
    serial.plot(lags, working, color=ACCENT, marker="_", label=f"Working ({structure})")
    serial.axhline(0, **GUIDE)
    serial.set(xlabel="Visits apart", ylabel="Within-subject correlation", xticks=lags)
    serial.set_ylim(observed.min(initial=0) - 0.05, 1.25)
    serial.set_yticks(
        [tick for tick in serial.get_yticks() if observed.min(initial=0) - 0.05 <= tick <= 1]
    )
    serial.legend(frameon=False, fontsize="small", loc="upper right")
    return fig


def lag_correlations(residuals: Floats, sizes: Any) -> Floats:
    """Correlate residuals of one subject that are 1, 2, ... rows apart."""
    subject = np.repeat(np.arange(len(sizes)), sizes)
    correlations = []
    for lag in range(1, min(sizes.max(), _MAX_LAG + 1)):
        same = subject[lag:] == subject[:-lag]
        early, late = residuals[:-lag][same], residuals[lag:][same]
        correlations.append(early @ late / np.sqrt((early @ early) * (late @ late)))
    return np.array(correlations)


def _draw_band(axis: Any, x: pd.Series, table: pd.DataFrame, fitted: Fitted, at: int) -> None:
    if len(x) == 2:  # a binary exposure has nothing in between
        axis.errorbar(x, table["estimate"], table["upper"] - table["estimate"], fmt="o", color=INK)
        axis.set_xticks(x)
        axis.margins(x=0.4)
    else:
        axis.fill_between(x, table["lower"], table["upper"], color=INK, alpha=0.18, linewidth=0)
        axis.plot(x, table["estimate"], color=INK)
    names, family = fitted.design.names, fitted.design.settings.family
    outcome = names.outcome if family.is_gaussian else f"{family.link.lower()}({names.outcome})"
    axis.set_ylabel(literal(f"Effect of {names.modifiers[at]} on {outcome}" if at else outcome))
    axis.margins(y=0.08)
    if at:
        axis.axhline(0, **GUIDE)


def _draw_rug(axis: Any, values: Floats) -> None:
    marks = _thinned(np.sort(values), _MAX_RUG)
    axis.vlines(
        marks, 0, 0.03, transform=axis.get_xaxis_transform(), color="0.3", linewidth=0.4, alpha=0.5
    )


def _thinned(values: Any, most: int) -> Any:
    """Keep evenly spaced elements, the first and last among them."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]
