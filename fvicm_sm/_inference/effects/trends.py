"""The straight line nearest to a curve's effect: its slopes per unit, and their covariance."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvicm_sm._design.design import Design
from fvicm_sm._design.moves import Difference, exposure_step, unit_step, without_modifiers
from fvicm_sm._design.scenario import Scenario
from fvicm_sm._design.weights import observed_quantile
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.findings import Trend
from fvicm_sm._fitted.memory import cached
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.straightening import Lines, straightened
from fvicm_sm._inference.loadings.lines import slopes_gradient
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats

# So few subjects hold an exposure's leverage if they have half its variance. Of normal values, the
# 5% furthest out have under a third.
FEW_SUBJECTS = 5
_FEW_SHARE = 0.05


@dataclass(frozen=True)
class Slopes:
    """p slopes' `values` per unit, their `covariance`, and each subject's effect on them.

    That `dfbeta`, (N, p), is None for a fit that was saved without its subjects' influence.
    """

    values: Floats
    covariance: Floats
    dfbeta: Floats | None
    converged: bool


@cached("slopes")
def trend(fitted: Fitted, curve_number: int) -> Trend:
    """Return the slopes of a curve's effect, averaged over the rows."""
    return _described(fitted.design, curve_number, average_slopes(fitted, curve_number))


def trend_at(fitted: Fitted, curve_number: int, condition: Mapping[str, Any]) -> Trend:
    """Return the slopes of a curve's effect, at some values of other columns."""
    return _described(fitted.design, curve_number, slopes_at(fitted, curve_number, condition))


@cached()
def average_slopes(fitted: Fitted, curve_number: int) -> Slopes:
    return slopes_at(fitted, curve_number, {})


@one_blas_thread()
def slopes_at(
    fitted: Fitted, curve_number: int, condition: Mapping[str, Any], lines: Lines | None = None
) -> Slopes:
    """Add up the curves' slopes and the covariates' part.

    By default the `lines` are the fit's own curves if those are straight, and else a refit's.
    """
    shares, of_covariates = _composition(fitted.design, curve_number, condition)
    if lines is None:
        is_straight = all(fitted.fit.shapes[curve] == LINE for curve in shares)
        lines = Lines(fitted, {}) if is_straight else straightened(fitted)
    fit = lines.straight.fit
    parameters = fit.parameters

    values = of_covariates @ parameters.slopes
    gradient = np.zeros((len(values), len(parameters.vector)))
    gradient[:, parameters.slope_coordinates] = of_covariates
    for curve, share in shares.items():
        own_values, own_gradient = _slopes_per_unit(lines.straight, curve)
        values += share @ own_values
        gradient += share @ own_gradient
    dfbeta = None if fit.influence is None else fit.influence.dfbeta @ gradient.T
    if lines.straight is fitted or dfbeta is None:
        return Slopes(values, gradient @ fit.covariance @ gradient.T, dfbeta, fit.converged)

    for curve in set(shares) & set(lines.projections):
        dfbeta += lines.projections[curve] @ shares[curve].T
    return Slopes(values, dfbeta.T @ dfbeta, dfbeta, fit.converged)


def _composition(
    design: Design, curve_number: int, condition: Mapping[str, Any]
) -> tuple[dict[int, Floats], Floats]:
    """Say how p slopes of the whole model's effect are made up.

    Return the matrix that each curve's own slopes are multiplied by, and that of the engine's
    covariates, (p, c).
    """
    rows = Scenario.observed(design).with_columns(condition)
    names = design.names.exposures
    if not curve_number:
        rows = without_modifiers(rows, condition)
    step = unit_step(design, design.encoder.modifier_components[curve_number])
    weights = design.observations.weights

    def mean_effect(step: Difference, blocks: list[Floats]) -> Floats:
        return np.average(step.combine(np.vstack(blocks)), 0, weights)

    multipliers = mean_effect(step, [each.multipliers for each in step.rows(rows)])
    shares = {
        curve: multiplier * np.equal.outer(np.array(names[curve_number], object), names[curve])
        for curve, multiplier in enumerate(multipliers)
        if multiplier
    }
    of_covariates = design.scaling.padded(
        np.zeros((len(names[curve_number]), len(design.names.covariates)))
    )
    for number, name in enumerate(names[curve_number]):
        if design.is_in_covariates(design.encoder.exposure_terms[name]):
            *ends, rise = exposure_step(rows, curve_number, number)
            low, high = (
                mean_effect(step, [design.scaling(each).linear for each in step.rows(end)])
                for end in ends
            )
            of_covariates[number] = design.scaling.spread * (high - low) / rise
    return shares, of_covariates


def _slopes_per_unit(fitted: Fitted, curve_number: int) -> tuple[Floats, Floats]:
    """Return a line's slopes, (p,), and their gradient, (p, k)."""
    design = fitted.design
    curve = fitted.curves[curve_number]
    unit = design.scaling.terms[curve_number].exposures.sd if design.settings.standardize else 1
    factor = curve.coefficients()[0][1] / unit
    gradient = np.reshape(factor, (-1, 1)) * slopes_gradient(fitted, curve_number)
    return factor * curve.loadings, gradient


def _described(design: Design, curve_number: int, slopes: Slopes) -> Trend:
    data = design.observations
    scaling = design.scaling.terms[curve_number]
    columns = data.matrices.exposures[curve_number]
    ends = [[observed_quantile(x, q, data.weights) for x in columns.T] for q in (0.25, 0.75)]
    columns = scaling.scored(columns)
    spans = np.diff(scaling.scored(np.array(ends)), axis=0)[0]
    is_binary = np.all((columns == columns.min(axis=0)) | (columns == columns.max(axis=0)), axis=0)
    squares = design.given_rows.clusters.sum((columns - columns.mean(axis=0)) ** 2)
    count = min(FEW_SUBJECTS, int(_FEW_SHARE * len(squares)))
    largest = -np.partition(-squares, count, axis=0)[:count].sum(axis=0)
    return Trend(
        slopes.values,
        slopes.covariance,
        iqr=np.where(is_binary, np.ptp(columns, axis=0), spans),
        is_lopsided=(largest > squares.sum(axis=0) / 2) & ~is_binary,
        converged=slopes.converged,
    )
