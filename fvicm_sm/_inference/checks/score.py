"""Robust score tests of further columns, beside a flexible version of the fitted model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import (
    NOTHING_LEFT,
    consecutive,
    inverse_root,
    join,
    scale_rows,
)
from fvicm_sm._engine.estimation.guard import flexible_spline, modifier_guard
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Curve
from fvicm_sm._engine.score.skewness import is_too_skewed
from fvicm_sm._engine.splines import Spline
from fvicm_sm._engine.subsample import subjects_for
from fvicm_sm._fitted.memory import cached
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._typing import Bools, Floats

_LINE = Spline(1, np.empty(0))


def block_pvalues(null: Linearised, blocks: Sequence[Floats], multiplier: Floats) -> Floats:
    """Test each block of columns, (n, t), times the multiplier. NaN if the null model spans it."""
    columns = null.sample.columns(*blocks)
    totals = columns.dot(null.unwhiten(null.errors) * multiplier)
    subjects = subjects_for(null, [term.times(multiplier) for term in null.sample.terms])
    model = subjects.model
    columns = model.sample.columns(*map(subjects.take, blocks)) * subjects.take(multiplier)
    scores = model.scorer(subjects.unshrunk_errors())(columns)
    empirical = scores.T @ scores
    # Skewed scores must stand out by the model's variance too, as in the tests of the curves.
    modelled = None
    if is_too_skewed(null, [multiplier], least=1):
        modelled = model.gram(columns * model.root_weights)

    pvalues = np.full(len(blocks), np.nan)
    for position, own in enumerate(consecutive(block.shape[1] for block in blocks)):
        root = inverse_root(empirical[own, own], NOTHING_LEFT)
        if not root.size:
            continue
        statistic = np.sum((totals[own] @ root) ** 2)
        if modelled is not None:
            rotated = totals[own] @ root @ inverse_root(root.T @ modelled[own, own] @ root)
            statistic = min(statistic, rotated @ rotated)
        pvalues[position] = special.chdtrc(root.shape[1], statistic)
    return pvalues


def bonferroni(pvalues: ArrayLike) -> float:
    """Return the least of those p-values that are not NaN, times their number."""
    values = np.asarray(pvalues)
    values = values[~np.isnan(values)]
    return min(float(len(values) * values.min()), 1.0) if len(values) else np.nan


def curve_columns(curve: Curve, exposures: Floats) -> Floats:
    """Return the derivatives of a curve in its parameters, at the engine's `exposures`, (n, p)."""
    index = exposures @ curve.loadings
    return join(_turns(curve, exposures, index), curve.spline.basis(index))


def _turns(curve: Curve, exposures: Floats, index: Floats) -> Floats:
    return scale_rows(exposures @ curve.tangent, curve(index, 1))


def spline_of(fitted: Fitted, index: Floats) -> Spline:
    return flexible_spline(fitted.design.sample, index) or _LINE


@cached()
def flexible_curve(fitted: Fitted, curve_number: int) -> Columns:
    """Span any single index near the fitted one: a rich spline of it, and turns of its loadings."""
    sample = fitted.design.sample
    curve = fitted.fit.parameters.curves[curve_number]
    exposures = sample.terms[curve_number].exposures
    if not curve.spline.degree:
        return sample.columns(np.ones(len(exposures)))
    spline = spline_of(fitted, exposures @ curve.loadings)

    def of_rows(rows: Floats) -> Floats:
        index = rows @ curve.loadings
        return join(_turns(curve, rows, index), curve(index), spline.basis(index))

    return Columns.apply(sample.clusters, of_rows, exposures).stored_basis()


def tested_multiplier(fitted: Fitted, curve_number: int) -> Floats:
    """Return a curve's multiplier, which for a modifier is centred, so that m0 cannot leak in."""
    sample = fitted.design.sample
    multiplier = sample.terms[curve_number].multiplier
    if not curve_number:
        return multiplier
    return multiplier - np.average(multiplier, weights=sample.weights)


@cached()
def rest_of_model(fitted: Fitted, curve_number: int) -> Linearised:
    """Linearise at the fit, with all but one curve for the nuisance, and a modifier's guard too."""
    sample = fitted.design.sample
    others = [number for number in range(len(sample.terms)) if number != curve_number]
    if not curve_number:
        parts = [flexible_curve(fitted, each) * sample.terms[each].multiplier for each in others]
        return working_model(fitted).with_nuisance(sample.linear, *parts)
    # The guards stand in for the other curves. Centring a modifier moves a multiple of its own
    # curve into the main effect.
    predictor = fitted.predictor()
    values = [
        curve(index)
        for curve, index in zip(predictor.parameters.curves, predictor.indices, strict=True)
    ]
    fitted_terms = [values[each] * sample.terms[each].multiplier for each in others]
    guards = [modifier_guard(sample, sample.terms[each]) for each in others if each]
    parts = [fitted.guard.basis, sample.columns(values[curve_number], *fitted_terms), *guards]
    if sample.crossed:  # the guard spans the other covariates
        parts.append(sample.columns(sample.linear))
    return working_model(fitted).with_nuisance(*parts)


@cached()
def flexible_model(fitted: Fitted, curve_number: int) -> Linearised:
    """Add any single index of the curve's own to that nuisance."""
    own = flexible_curve(fitted, curve_number) * tested_multiplier(fitted, curve_number)
    return rest_of_model(fitted, curve_number).with_nuisance(own)


@cached()
def working_model(fitted: Fitted) -> Linearised:
    return Linearised.of(fitted.design.sample, fitted.predictor())


def standardised_exposures(fitted: Fitted, curve_number: int, raw: Floats | None = None) -> Floats:
    """Return a curve's exposures, each centred and per SD: the fitted rows', or some `raw` ones."""
    scaling = fitted.design.scaling.terms[curve_number]
    if raw is None:
        raw = fitted.design.expand(fitted.design.observations.matrices.exposures[curve_number])
    return scaling.exposures(scaling.scored(raw))


def exposure_columns(fitted: Fitted, curve_number: int) -> dict[str, Bools]:
    """Mark each exposure's columns in an index: one, or several for a factor or a spline."""
    terms = fitted.design.encoder.exposures[curve_number].terms
    return {name: np.array(terms) == name for name in terms}


def is_number(fitted: Fitted, curve_number: int, columns: Bools) -> bool:
    """Tell whether the exposure that has these columns is one plain number."""
    is_numeric = fitted.design.encoder.exposures[curve_number].is_numeric
    return bool(columns.sum() == 1 and is_numeric[columns.argmax()])
