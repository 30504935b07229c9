"""Plots of a fit's residuals."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._report.style import ACCENT, GUIDE, INK, panels, thinned
from fvicm_sm._typing import Floats

_MAX_POINTS = 5000
_MAX_LAG = 10
_DOTS = {"s": 5, "color": INK, "linewidths": 0, "rasterized": True}


def plot_diagnostics(fitted: Fitted, fig: Any, ax: Any) -> Any:
    if fitted.design.survival:
        return _plot_hazard_diagnostics(fitted, fig, ax)
    sample = fitted.design.sample
    eta = fitted.predictor().eta
    # A row's weight says nothing of its variance.
    residuals = Linearised.of(replace(sample, weights=None), fitted.predictor()).residuals(eta)
    has_repeats = fitted.design.counts.has_repeats
    fig, (scatter, quantiles, *others) = panels(2 + (has_repeats or np.size(ax) == 3), fig, ax)

    mean = fitted.mean()
    _draw_residuals(scatter, mean, residuals)
    scatter.set(xlabel="Fitted mean", ylabel="Pearson residual")
    if sample.family.link == "Log" and mean.max() > 20 * mean.min():
        scatter.set_xscale("log")

    expected = stats.norm.ppf((np.arange(len(residuals)) + 0.5) / len(residuals))
    quantiles.scatter(
        *(thinned(each, _MAX_POINTS) for each in (expected, np.sort(residuals))), **_DOTS
    )
    quantiles.axline((0, 0), slope=1, **GUIDE)
    quantiles.set(xlabel="Normal quantile", ylabel="Pearson residual")

    if has_repeats:
        _draw_correlation(others[0], fitted, residuals)
    elif others:
        others[0].set_visible(False)
    return fig


def _draw_residuals(axes: Any, x: Floats, residuals: Floats) -> None:
    """Draw some of the points, and the means of them all in 15 bins."""
    order = np.argsort(x)
    shown = thinned(order, _MAX_POINTS)
    axes.scatter(x[shown], residuals[shown], alpha=0.35, **_DOTS)
    bins = np.array_split(order, min(15, len(order)))
    trend = np.array([(x[rows].mean(), residuals[rows].mean()) for rows in bins])
    axes.plot(*trend.T, color=ACCENT)
    axes.axhline(0, **GUIDE)


def _plot_hazard_diagnostics(fitted: Fitted, fig: Any, ax: Any) -> Any:
    """A trend in the first panel shows a wrong shape, and one in the second a drifting effect."""
    hazard = fitted.hazard
    sets = hazard.sets
    fig, (by_ratio, by_time, *others) = panels(2 + (np.size(ax) == 3), fig, ax)
    _draw_residuals(by_ratio, hazard.eta, sets.is_event - hazard.expected)
    by_ratio.set(xlabel="Fitted log hazard ratio", ylabel="Martingale residual")
    schoenfeld = hazard.eta[sets.is_event] - hazard.step_means(hazard.eta)[sets.event_steps]
    _draw_residuals(by_time, sets.times[sets.event_steps], schoenfeld)
    by_time.set(xlabel="Time of event", ylabel="Schoenfeld residual")
    for unused in others:
        unused.set_visible(False)
    return fig


def _draw_correlation(serial: Any, fitted: Fitted, residuals: Floats) -> None:
    observed = lag_correlations(residuals, fitted.design.sample.clusters.sizes)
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


def lag_correlations(residuals: Floats, sizes: Any) -> Floats:
    """Correlate residuals of one subject that are 1, 2, ... rows apart."""
    subject = np.repeat(np.arange(len(sizes)), sizes)
    correlations = []
    for lag in range(1, min(sizes.max(), _MAX_LAG + 1)):
        same = subject[lag:] == subject[:-lag]
        early = residuals[:-lag][same]
        late = residuals[lag:][same]
        correlations.append(early @ late / np.sqrt((early @ early) * (late @ late)))
    return np.array(correlations)
