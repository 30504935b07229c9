"""The additive varying-coefficient model, in which one exposure alone acts nonlinearly."""

from dataclasses import dataclass, replace

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from fvicm_sm._design.design import Design
from fvicm_sm._design.options import read_varying
from fvicm_sm._engine.algebra.linalg import join, scale_rows
from fvicm_sm._engine.fit import fit
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.score.alternatives import Alternatives, winsorised
from fvicm_sm._engine.score.events import lack_of_events
from fvicm_sm._engine.splines import CUBIC
from fvicm_sm._fitted.state import Fitted, mean_squared_error
from fvicm_sm._inference.hypotheses.score import score_problem
from fvicm_sm._inference.result import HypothesisTest, read_draws
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn


@dataclass(frozen=True, repr=False, kw_only=True)
class AdditiveComparison(HypothesisTest):
    """The additive model's test of no effect of the modifier, and both models' fit.

    Attributes
    ----------
    mse, mse_additive : float
        The mean squared residual of the index model, and of the additive one.
    """

    mse: float
    mse_additive: float

    def __repr__(self) -> str:
        fits = f"MSE:       {self.mse:.5g} (index model), {self.mse_additive:.5g} (additive)"
        return f"{super().__repr__()}\n{fits}"


@one_blas_thread()
def compare_additive(
    fitted: Fitted, varying: str | None, curve_number: int, n_draws: int, seed: int
) -> AdditiveComparison:
    design = fitted.design
    sample = fitted.design.sample
    names = fitted.design.names
    n_draws, seed = read_draws(n_draws, seed)
    if curve_number == 0:
        raise ValueError("The additive model tests a modifier. Choose a curve other than m0.")
    varying = read_varying(names, varying)

    terms = []
    others = []
    for number, term in enumerate(sample.terms):
        raw = design.expand(design.observations.matrices.exposures[number])
        scaling = design.scaling.terms[number]
        standard = scaling.exposures(scaling.scored(raw))
        is_varying = np.array(names.exposures[number]) == varying
        terms.append(Term(standard[:, is_varying], term.multiplier))
        others.append(standard[:, ~is_varying])
    linear = [scale_rows(block, term.multiplier) for block, term in zip(others, terms, strict=True)]
    additive = replace(sample, terms=tuple(terms), linear=join(sample.linear, *linear))
    result = fit(additive, Options.automatic(len(terms), fitted.fit.options.method))
    notes = fitted.cautions
    if not result.converged:
        notes += ("The additive model did not converge.",)
        warn(notes[-1], ConvergenceWarning)

    statistic = np.nan
    pvalue = np.nan
    if lack := lack_of_events(sample, curve_number, "zero"):
        notes = (lack.describe(names.modifiers[curve_number], names.outcome), *notes)
    else:
        cubic = np.vander(winsorised(terms[curve_number].exposures.T)[0], CUBIC + 1)
        shape = Alternatives.single(1, sample.columns(cubic, winsorised(others[curve_number].T).T))
        problem = score_problem(fitted, (curve_number,), "zero")
        found = replace(problem, kinds=[[shape]]).test(n_draws, seed)
        statistic = found.statistic
        pvalue = found.pvalue
    return AdditiveComparison(
        statistic,
        pvalue,
        null=f"{names.modifiers[curve_number]} has no effect",
        method=f"Score test in the additive model that varies with {varying}",
        n_draws=n_draws,
        notes=notes,
        mse=fitted.mse,
        mse_additive=mean_squared_error(
            design, _of_given_rows(design, additive, result.parameters)
        ),
    )


def _of_given_rows(design: Design, additive: Sample, parameters: Parameters) -> Floats:
    """Return the predictor of the user's rows, without any baseline hazard."""
    eta = Predictor(additive, parameters).eta
    if design.survival is None:
        return eta
    own = slice(len(design.names.covariates), design.sample.linear.shape[1])
    eta = eta - additive.offset - additive.linear[:, own] @ parameters.slopes[own]
    first_pieces = np.unique(design.pieces.rows, return_index=True)[1]
    return eta[first_pieces] + design.given_rows.offset
