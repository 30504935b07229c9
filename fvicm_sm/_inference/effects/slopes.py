"""The best straight-line summary of a curve: a slope for each exposure, and for them together."""

from collections import Counter
from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from fvicm_sm._design.design import Design
from fvicm_sm._design.moves import Difference, exposure_step, unit_step, without_modifiers
from fvicm_sm._design.scenario import Scenario
from fvicm_sm._design.weights import observed_quantile
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted import scenarios
from fvicm_sm._fitted.findings import Trend
from fvicm_sm._fitted.memory import cached
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.scales import read_scale
from fvicm_sm._inference.effects.straightening import straightened
from fvicm_sm._inference.effects.tables import normal_table, stacked_by_condition
from fvicm_sm._inference.loadings.lines import slopes_gradient
from fvicm_sm._limits import one_of
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# So few subjects hold an exposure's leverage if they have half its variance. Of normal values, the
# 5% furthest out have under a third.
FEW_SUBJECTS, _FEW_SHARE = 5, 0.05


@cached("slopes")
def trend(fitted: Fitted, at: int) -> Trend:
    """Return the slopes of a curve's effect, averaged over the rows."""
    return _trend_at(fitted, at, {})


@one_blas_thread()
def _trend_at(fitted: Fitted, at: int, condition: Mapping[str, Any]) -> Trend:
    """Add up the lines' own slopes, or those of a straight refit, and the covariates' part."""
    design = fitted.design
    shares, of_covariates = _composition(design, at, condition)
    is_straight = all(fitted.fit.shapes[curve] == LINE for curve in shares)
    straight, projections = (fitted, {}) if is_straight else straightened(fitted)
    parameters = straight.fit.parameters

    values = of_covariates @ parameters.slopes
    gradient = np.zeros((len(values), len(parameters.vector)))
    gradient[:, parameters.slope_coordinates] = of_covariates
    for curve, share in shares.items():
        own_values, own_gradient = _slopes_per_unit(straight, curve)
        values += share @ own_values
        gradient += share @ own_gradient
    if is_straight:
        return _described(fitted, at, values, gradient @ fitted.fit.covariance @ gradient.T)

    assert straight.fit.influence is not None
    influence = straight.fit.influence.dfbeta @ gradient.T
    for curve in set(shares) & set(projections):
        influence += projections[curve] @ shares[curve].T
    return _described(straight, at, values, influence.T @ influence)


def _composition(
    design: Design, at: int, condition: Mapping[str, Any]
) -> tuple[dict[int, Floats], Floats]:
    """Say how p slopes of the whole model's effect are made up.

    Return the matrix that each curve's own slopes are multiplied by, and that of the engine's
    covariates, (p, c).
    """
    rows, names = Scenario.observed(design).with_columns(condition), design.names.exposures
    if not at:
        rows = without_modifiers(rows, condition)
    step, weights = (
        unit_step(design, design.encoder.modifier_components[at]),
        design.observations.weights,
    )

    def mean_effect(step: Difference, blocks: list[Floats]) -> Floats:
        return np.average(step.combine(np.vstack(blocks)), 0, weights)

    multipliers = mean_effect(step, [each.multipliers for each in step.rows(rows)])
    shares = {
        curve: multiplier * np.equal.outer(np.array(names[at], object), names[curve])
        for curve, multiplier in enumerate(multipliers)
        if multiplier
    }
    of_covariates = np.zeros((len(names[at]), len(design.names.covariates)))
    for number, name in enumerate(names[at]):
        if design.is_in_covariates(design.encoder.exposure_terms[name]):
            *ends, rise = exposure_step(rows, at, number)
            low, high = (
                mean_effect(step, [design.scaling(each).linear for each in step.rows(end)])
                for end in ends
            )
            of_covariates[number] = design.scaling.spread * (high - low) / rise
    return shares, of_covariates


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


def slopes_table(
    fitted: Fitted,
    at: int,
    per: str,
    scale: str,
    alpha: float,
    condition: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    design = fitted.design
    found = _trend_at(fitted, at, condition) if condition else trend(fitted, at)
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
    encoder, links = fitted.design.encoder, fitted.design.links
    for variables in (encoder.variables_of(at), *([each] for each in coding.terms)):
        cautions |= dict.fromkeys(links.notes(variables), UserWarning)
    if not found.converged:
        cautions["The fit behind the slopes did not converge."] = ConvergenceWarning
    return cautions


def has_own_slopes(fitted: Fitted, at: int, condition: Mapping[str, Any]) -> bool:
    """Tell whether all the curves behind an effect are lines, so that its slopes are no summary."""
    encoder = fitted.design.encoder
    curves = encoder.curves_holding(at) if at else encoder.curves_made_of(condition)
    return all(fitted.fit.shapes[curve] == LINE for curve in curves)


def slopes(fitted: Fitted, at: int, where: Any, per: str, scale: str, alpha: float) -> pd.DataFrame:
    design = fitted.design
    conditions = scenarios.read_conditions(design, where, at)
    tables = [slopes_table(fitted, at, per, scale, alpha, condition) for condition in conditions]
    for message, category in slopes_cautions(fitted, at, per).items():
        warn(message, category)
    # The corner of the printed table says what the rows are.
    title = f"m{at}"
    if level := design.encoder.level(at):
        title += f" ({level})"
    if not has_own_slopes(fitted, at, conditions[0]):
        title += ", best straight summary"
    return stacked_by_condition(tables, conditions).rename_axis(columns=title)
