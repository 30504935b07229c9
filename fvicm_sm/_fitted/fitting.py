"""Fit a design, and say what makes the fit doubtful."""

from collections.abc import Sequence
from dataclasses import replace

from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from fvicm_sm._design.design import Design
from fvicm_sm._design.model_checks import small_sample_cautions
from fvicm_sm._engine.fit import Fit, fit
from fvicm_sm._engine.guarded import AbsorbedModifierError
from fvicm_sm._engine.options import Options
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._typing import Floats
from fvicm_sm.exceptions import DataWarning, SmallSampleWarning

Cautions = dict[str, type[Warning]]

_ABSORBED = (
    "The exposures and covariates determine the modifier '{}', so its effect cannot be told from "
    "a flexible main effect."
)


def fit_design(
    design: Design, options: Options, start: Sequence[Floats] | None = None
) -> tuple[Fitted, Cautions]:
    """Return the fit, and each of its cautions with the kind of warning that it deserves."""
    absorbed: Cautions = {}
    try:
        estimate = fit(design.sample, options, start)
    except AbsorbedModifierError as error:
        cause = _ABSORBED.format(design.names.modifiers[error.at])
        if options.guard:
            raise ValueError(f"{cause} If m0 is a single index, pass guard=False.") from None
        absorbed[f"{cause} This is the joint fit, which holds only if m0 is right."] = DataWarning
        estimate = fit(design.sample, replace(options, guard=False), start)
    cautions = absorbed | _find_cautions(design, estimate, options.method)
    return Fitted.of(design, estimate, cautions), cautions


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
    few = small_sample_cautions(
        design.names, design.observations.matrices, design.sample.clusters, fit.support.carriers
    )
    if fit.options.method != method_asked:
        few.append("There are too few subjects or carriers for the QIF, so this is the GEE fit.")
    return cautions | dict.fromkeys(few, SmallSampleWarning)
