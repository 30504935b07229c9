"""Pool the loadings, whose signs must first agree, and the covariates."""

import numpy as np
import pandas as pd
from scipy import special

from fvicm_sm._engine.algebra.linalg import TINY, inverse
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.curves import UserCurve
from fvicm_sm._inference.coefficients import coefficient_table
from fvicm_sm._inference.loadings.lines import LineSlopes
from fvicm_sm._inference.pooling.imputations import Imputations, stacked
from fvicm_sm._inference.pooling.rules import Rubin
from fvicm_sm._typing import Floats


def parameter_table(imputations: Imputations, alpha: float) -> pd.DataFrame:
    fits = imputations.fits
    pairs = [(coefficient_table(fitted, 0.05), fitted.estimates) for fitted in fits]
    parts = []
    for curve_number in (curve.number for curve in fits[0].curves if not curve.is_constant):
        tables = [table.iloc[estimates.loadings[curve_number]] for table, estimates in pairs]
        is_line = all(fitted.fit.shapes[curve_number] == LINE for fitted in fits)
        if is_line and all(table["test"].eq("slope").all() for table in tables):
            parts.append(_of_lines(imputations, curve_number, alpha).set_axis(tables[0].index))
        else:
            parts.append(
                _of_curves(imputations, curve_number, tables, alpha).set_axis(tables[0].index)
            )
    covariates = [table.iloc[estimates.covariates] for table, estimates in pairs]
    if len(covariates[0]):
        values, se = stacked(covariates, "estimate", "se")
        found = Rubin.of(values, se, imputations.df_complete)
        table = _table(found.estimates, found.se, found.pvalues, found.limits(alpha), found)
        parts.append(table.set_axis(covariates[0].index))
    return pd.concat(parts)


def _table(
    estimates: Floats, se: Floats, pvalues: Floats, limits: Floats, source: Rubin
) -> pd.DataFrame:
    columns = {"estimate": estimates, "se": se, "pvalue": pvalues}
    lower, upper = np.sort([*limits, estimates], axis=0)[[0, 2]]
    return pd.DataFrame(columns).assign(lower=lower, upper=upper, df=source.df, fmi=source.fmi)


def _of_lines(imputations: Imputations, curve_number: int, alpha: float) -> pd.DataFrame:
    """Pool lines' slopes, which are signed and about normal, and then scale them to loadings."""
    each = [
        (LineSlopes.of(f, curve_number), f.curves[curve_number].coefficients()[0][1])
        for f in imputations.fits
    ]
    values = np.array([length * slopes.values for slopes, length in each])
    within = np.array([length**2 * slopes.covariance for slopes, length in each])
    found = Rubin.of(values, np.sqrt(within.diagonal(0, 1, 2)), imputations.df_complete)
    total = within.mean(axis=0) + (1 + 1 / len(values)) * np.cov(values.T)
    length = np.copysign(np.linalg.norm(found.estimates), found.estimates[0])
    pooled = LineSlopes(found.estimates / length, total / length**2)
    tangent = np.eye(len(total)) - np.outer(pooled.values, pooled.values)
    se = np.sqrt(np.sum(tangent @ pooled.covariance * tangent, axis=1))
    return _table(
        pooled.values, se, found.pvalues, pooled.fieller_limits(found.critical(alpha)).T, found
    )


def _of_curves(
    imputations: Imputations, curve_number: int, tables: list[pd.DataFrame], alpha: float
) -> pd.DataFrame:
    """Pool each fit's own intervals, as angles, and its own p-values, as signed normal deviates.

    So a direction that the fits leave unknown stays unknown, however small their standard errors.
    """
    estimates, se, pvalues = stacked(tables, "estimate", "se", "pvalue")
    signs = _signs([fitted.curves[curve_number] for fitted in imputations.fits])
    df = imputations.df_complete
    plain = Rubin.of(signs * estimates, se, df)
    ends = np.arcsin(np.clip(signs * stacked(tables, "lower", "upper"), -1, 1))
    angles = Rubin.of_intervals(ends.min(axis=0), ends.max(axis=0), df)
    limits = np.sin(np.clip(angles.limits(alpha), -np.pi / 2, np.pi / 2))
    deviates = np.sign(signs * estimates) * -special.ndtri(np.maximum(pvalues / 2, TINY))
    tests = Rubin.of(deviates, np.ones_like(deviates), df)
    unit = plain.estimates / np.linalg.norm(plain.estimates)
    return _table(unit, plain.se, tests.pvalues, limits, plain)


def _signs(curves: list[UserCurve]) -> Floats:
    """Return signs, (M, 1), that turn each index toward the principal component of them all."""
    loadings = np.array([curve.loadings for curve in curves])
    covariance = np.mean([inverse(curve.rotation @ curve.rotation.T) for curve in curves], axis=0)
    overlaps = loadings @ covariance @ loadings.T
    spreads = np.sqrt(overlaps.diagonal())
    signs = np.copysign(1, np.linalg.eigh(overlaps / np.outer(spreads, spreads))[1][:, -1:])
    return signs * np.copysign(1, signs[:, 0] @ loadings[:, 0])
