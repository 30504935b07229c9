"""The best straight-line summary of a curve: a slope for each exposure, and for them together."""

from collections import Counter
from itertools import compress

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from fvicm_sm._design.design import Design
from fvicm_sm._design.weights import observed_quantile
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.evidence import Trend
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.contrasts import normal_table, read_scale
from fvicm_sm._inference.effects.straightening import straightened
from fvicm_sm._inference.loadings.lines import slopes_gradient
from fvicm_sm._limits import one_of
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# So few subjects hold an exposure's leverage if they have half its variance. Of normal values, the
# 5% furthest out have under a third.
FEW_SUBJECTS, _FEW_SHARE = 5, 0.05


@one_blas_thread()
def trend(fitted: Fitted, at: int) -> Trend:
    """Return a line's own slopes, and for any other curve those of a straight refit."""
    shapes = fitted.fit.shapes
    if at not in fitted.trends and shapes[at] == LINE:
        values, gradient = _slopes_per_unit(fitted, at)
        covariance = gradient @ fitted.fit.covariance @ gradient.T
        fitted.trends[at] = _described(fitted, at, values, covariance)
    elif at not in fitted.trends:
        straight, dfbeta, projections = straightened(fitted)
        for each in (each for each, shape in enumerate(shapes) if shape != LINE):
            values, gradient = _slopes_per_unit(straight, each)
            influence = dfbeta @ gradient.T + projections.get(each, 0)
            fitted.trends[each] = _described(straight, each, values, influence.T @ influence)
    return fitted.trends[at]


def _slopes_per_unit(fitted: Fitted, at: int) -> tuple[Floats, Floats]:
    """Return a line's slopes, (p,), and their gradient, (p, k)."""
    design, curve = fitted.design, fitted.curves[at]
    unit = design.scaling.terms[at].exposures.sd if design.settings.standardize else 1
    factor = curve.coefficients()[0][1] / unit
    return factor * curve.loadings, np.reshape(factor, (-1, 1)) * slopes_gradient(fitted, at)


def _described(fitted: Fitted, at: int, values: Floats, covariance: Floats) -> Trend:
    design = fitted.design
    data, scaling = design.observations, design.scaling.terms[at]
    columns = data.matrices.exposures[at]
    ends = [[observed_quantile(x, q, data.weights) for x in columns.T] for q in (0.25, 0.75)]
    columns, spans = scaling.scored(columns), np.diff(scaling.scored(np.array(ends)), axis=0)[0]
    is_binary = np.all((columns == columns.min(axis=0)) | (columns == columns.max(axis=0)), axis=0)
    squares = design.sample.clusters.sum((columns - columns.mean(axis=0)) ** 2)
    count = min(FEW_SUBJECTS, int(_FEW_SHARE * len(squares)))
    largest = -np.partition(-squares, count, axis=0)[:count].sum(axis=0)
    return Trend(
        values,
        covariance,
        iqr=np.where(is_binary, np.ptp(columns, axis=0), spans),
        is_lopsided=(largest > squares.sum(axis=0) / 2) & ~is_binary,
        converged=fitted.fit.converged,
    )


def _steps(design: Design, at: int, found: Trend, per: str) -> Floats:
    """A factor's level is always compared with its reference."""
    sd = design.scaling.terms[at].exposures.sd
    steps = {"iqr": np.where(found.iqr > 0, found.iqr, sd), "sd": sd, "unit": np.ones(len(sd))}
    return np.where(design.encoder.exposures[at].is_numeric, steps[one_of("per", per, steps)], 1)


def slopes_table(fitted: Fitted, at: int, per: str, scale: str, alpha: float) -> pd.DataFrame:
    design, found = fitted.design, trend(fitted, at)
    if read_scale(design, scale) == "mean":
        raise ValueError(
            "A curve's slopes are on the link's scale, so choose 'link' or 'ratio'. For a "
            "difference of means, use mixture_effect(scale='mean')."
        )
    steps, is_numeric = _steps(design, at, found, per), design.encoder.exposures[at].is_numeric
    weights = np.vstack([np.diag(steps), steps * is_numeric if any(is_numeric) else steps * np.nan])
    se = np.sqrt(np.sum(weights @ found.covariance * weights, axis=1))
    labels = [*design.names.exposures[at], "mixture"]
    return normal_table(weights @ found.values, se, alpha, scale == "ratio", labels)


def slopes_cautions(fitted: Fitted, at: int, per: str) -> dict[str, type[Warning]]:
    found, cautions = trend(fitted, at), dict[str, type[Warning]]()
    for name, iqr in zip(fitted.design.names.exposures[at], found.iqr, strict=True):
        if per == "iqr" and not iqr:
            cautions[f"The quartiles of {name} are equal, so its slope is per SD."] = DataWarning
    coding, sources = fitted.design.encoder.exposures[at], fitted.design.encoder.sources
    behind = Counter(sources[term] for term in compress(coding.terms, coding.is_numeric))
    for columns in (columns for columns, count in behind.items() if columns and count > 1):
        message = (
            f"Several exposures are made from {' and '.join(columns)}, and cannot each take a step "
            "of their own. For the mixture, use mixture_effect()."
        )
        cautions[message] = UserWarning
    if not found.converged:
        cautions["The fit behind the slopes did not converge."] = ConvergenceWarning
    return cautions


def slopes(fitted: Fitted, at: int, per: str, scale: str, alpha: float) -> pd.DataFrame:
    table, design = slopes_table(fitted, at, per, scale, alpha), fitted.design
    for message, category in slopes_cautions(fitted, at, per).items():
        warn(message, category)
    is_line, level = fitted.fit.shapes[at] == LINE, design.encoder.level(at)
    # The corner of the printed table says what the rows are.
    title = f"m{at}" + f" ({level})" * bool(level) + ", best straight summary" * (not is_line)
    return table.rename_axis(columns=title)
