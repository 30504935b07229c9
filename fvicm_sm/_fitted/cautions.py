"""What makes a fit doubtful."""

from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from fvicm_sm._design.design import Design
from fvicm_sm._design.model_checks import small_sample_cautions
from fvicm_sm._engine.fit import Fit
from fvicm_sm.exceptions import SmallSampleWarning


def find_cautions(design: Design, fit: Fit, method_asked: str) -> dict[str, type[Warning]]:
    """Say what makes a fit doubtful, with the kind of warning for each."""
    cautions: dict[str, type[Warning]] = {}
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
