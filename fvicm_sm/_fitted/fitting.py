"""Fit a design, and collect the reasons for caution about the fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from fvicm_sm._design.design import Design
from fvicm_sm._design.model_checks import small_sample_cautions, weight_cautions
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.estimation.guarded import AbsorbedModifierError
from fvicm_sm._engine.fit import Fit, fit
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.selection.method import carries_moments
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._memory import scratch_space
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats
from fvicm_sm.exceptions import DataWarning, SmallSampleWarning

Cautions = dict[str, type[Warning]]

# A QIF should be as precise as its pilot. This ratio of standard errors wastes over half the data.
_FAR_LESS_PRECISE = 1.5
_ABSORBED = (
    "The exposures and covariates determine the modifier '{}', so its effect cannot be told from "
    "a flexible main effect."
)


@one_blas_thread()
def fit_design(
    design: Design, options: Options, start: Sequence[Floats] | None = None
) -> tuple[Fitted, Cautions]:
    """Return the fit, and each of its cautions with the kind of warning that it deserves."""
    absorbed: Cautions = {}
    guard = Guard.of(design.sample)
    try:
        with scratch_space(design.counts.rows):
            estimate = fit(design.sample, options, start, guard)
    except AbsorbedModifierError as error:
        cause = _ABSORBED.format(design.names.modifiers[error.curve_number])
        if options.guard:
            raise ValueError(f"{cause} If m0 is a single index, pass guard=False.") from None
        absorbed[f"{cause} This is the joint fit, which holds only if m0 is right."] = DataWarning
        estimate = fit(design.sample, replace(options, guard=False), start, guard)
    cautions = absorbed | _find_cautions(design, estimate, options.method)
    fitted = Fitted.of(design, estimate, cautions)
    # A small sample's guard is quickly made again, and many such fits may be held at once.
    if design.sample.is_large:
        vars(fitted)["guard"] = guard
    return fitted, cautions


@one_blas_thread()
def refit(fitted: Fitted, design: Design) -> Fitted:
    """Fit other rows with the same estimator. Shapes that were selected are selected again."""
    return Fitted.of(design, fit(design.sample, fitted.fit.options))


def _find_cautions(design: Design, fit: Fit, method_asked: str) -> Cautions:
    cautions: Cautions = {}
    if not fit.converged:
        cautions[
            f"The fit did not converge in {fit.options.maxiter} iterations, so do not rely on it. "
            "Raise maxiter, or try a smaller spline or method='gee'."
        ] = ConvergenceWarning
    if fit.separated:
        cautions[
            f"Possible separation: some fitted means of {design.names.outcome} are at the edge of "
            "its range, so estimates may be infinite. Try a smaller spline or fewer covariates."
        ] = PerfectSeparationWarning
    family = design.settings.family
    if not family.is_identity and (
        caution := family.caution(Predictor(design.sample, fit.parameters).eta)
    ):
        cautions[caution] = DataWarning
    cautions |= dict.fromkeys(weight_cautions(design.weights, design.given_rows), DataWarning)
    few = small_sample_cautions(
        design.names,
        matrices=design.observations.matrices,
        clusters=design.given_rows.clusters,
        carriers=fit.support.carriers,
        nested=design.counts.nested,
    )
    if method_asked not in ("auto", fit.options.method):
        few.append("There are too few subjects or carriers for the QIF, so this is the GEE fit.")
    elif method_asked in ("two-step", "iterated"):
        few += _imprecise_qif(design, fit)
    return cautions | dict.fromkeys(few, SmallSampleWarning)


def _imprecise_qif(design: Design, qif: Fit) -> list[str]:
    """Compare a QIF that has few subjects for its moments with the GEE of the same splines."""
    if not design.sample.has_neighbours or carries_moments(design.sample, qif.support, qif.shapes):
        return []
    degree, n_knots = zip(*qif.shapes, strict=True)
    options = replace(
        qif.options, method="gee", degree=degree, n_knots=n_knots, penalty=qif.penalty
    )
    pilot = fit(design.sample, options, [curve.loadings for curve in qif.parameters.curves])
    (names, ours), (_, theirs) = (_standard_errors(design, each) for each in (qif, pilot))
    ratios = ours / np.where(theirs > 0, theirs, np.inf)
    if ratios.max() <= _FAR_LESS_PRECISE:
        return []
    return [
        f"The QIF is far less precise than its GEE pilot: the standard error of "
        f"{names[ratios.argmax()]} is {ratios.max():.3g} times as large. There are too few "
        "subjects for its moments. Use method='gee'."
    ]


def _standard_errors(design: Design, fit: Fit) -> tuple[list[str], Floats]:
    """Return the names and standard errors of the loadings, covariates and constant curves."""
    fitted = Fitted.of(design, fit, ())
    estimates = fitted.estimates
    rows = np.r_[(*estimates.loadings, estimates.covariates, *estimates.constants)]
    return [estimates.names[row] for row in rows], fitted.standard_errors(estimates.gradient[rows])
