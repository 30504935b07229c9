"""A fit as plain values, for `to_r` and for the R package."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from fvicm_sm import FVICMResults, PooledResults
from fvicm_sm._report.panels import curve_panel
from r_bridge._wire import named_matrix

_ATTRIBUTES = (
    *("nobs", "n_groups", "n_dropped", "converged", "method", "cov_type", "degree", "n_knots"),
    *("knots", "penalty", "edf", "qif", "aic", "bic", "gcv", "mse", "rho", "loadings", "selection"),
    *("guard", "penalties", "dropped"),
)


def export(results: FVICMResults) -> dict[str, Any]:
    design = results._fitted.design
    names = design.names
    encoder = design.encoder
    codings = (*encoder.exposures, encoder.modifiers, encoder.covariates)
    parts = [part for coding in codings for block in coding.blocks for part in block]
    plain = {
        "formula": results.model.formula,
        "family": design.settings.family.name,
        "link": design.settings.family.link.lower(),
        "coefficients": results.params,
        "df.residual": results.df_resid,
        "std.error": results.bse,
        "p.value": results.pvalues,
        "vcov": named_matrix(results.cov_params()),
        **{name: getattr(results, name) for name in _ATTRIBUTES},
        "curves": {name: results.curve(name) for name in names.curves},
        "panels": panels(results),
        "modifiers": pd.Series(names.modifiers, names.curves),
        "xlevels": {
            part.code: [str(level) for level in part.levels] for part in parts if part.levels
        },
    }
    if design.survival:
        counts = ("n_subjects", "n_events", "time_at_risk")
        plain |= {name: getattr(results, name) for name in counts}
    if design.stored is not None:
        plain |= {"fitted.values": results.fittedvalues, "residuals": results.resid}
    return plain


def export_pooled(results: PooledResults) -> dict[str, Any]:
    plain = {name: getattr(results, name) for name in ("loadings", "nobs", "n_groups", "converged")}
    return plain | {"table": results._table}


def panels(
    results: FVICMResults, scale: str = "link", full_range: bool = False, alpha: float = 0.05
) -> dict[str, Any]:
    """Return what `plot_curves` would draw, for R to draw."""
    return {
        name: asdict(curve_panel(results._fitted, at, scale, alpha, False, full_range))
        for at, name in enumerate(results.knots)
    }
