"""The linear mixed model that a fit becomes once its loadings are held fixed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from fvicm_sm._design.rows import Rows
from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import join, scale_rows
from fvicm_sm._engine.splines import Shape, Spline, distinct
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.mixed_model.variance_components import fit_mixed
from fvicm_sm._limits import MAX_DEGREE, MAX_KNOTS, flag, one_of, whole_number
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn

# So that the test has an alternative.
_KNOTS_IF_NONE = 5


@dataclass(frozen=True, repr=False)
class MixedModel:
    """y = X b + Z0 b0 + Z1 b1 + a + e, from `FVICMResults.to_mixed_model`.

    Each index is standardised. The rows are those fitted, in the caller's order.

    Attributes
    ----------
    endog : Series
        The outcome, less any offset.
    exog : DataFrame
        X: each curve's powers of its index times its modifier, then the covariates.
    exog_random : dict of DataFrame
        Each curve's Z: its truncated powers times its modifier.
    groups : Series
        The subject of each row, who has the random intercept a.
    nonlinear : dict of list
        The columns of `exog` that are zero if a curve is linear.
    """

    endog: pd.Series
    exog: pd.DataFrame
    exog_random: dict[str, pd.DataFrame]
    groups: pd.Series
    nonlinear: dict[str, list[str]]
    _rows: Rows

    @one_blas_thread()
    def fit(self, reml: bool = False) -> "MixedModelResults":
        """Estimate the variance components, any of which may be zero.

        Parameters
        ----------
        reml : bool
            Maximise the restricted likelihood.

        Returns
        -------
        MixedModelResults
        """
        reml = flag("reml", reml)
        order = self._rows.order
        names = self.exog.columns
        random = [block.to_numpy()[order] for block in self.exog_random.values()]
        outcome = self.endog.to_numpy()[order]
        fixed = self.exog.to_numpy()[order]
        fit = fit_mixed(outcome, fixed, random, Clusters(self._rows.sizes), bool(reml))
        if not fit.converged:
            warn("The mixed model did not converge.", ConvergenceWarning)
        labels = {name: block.columns for name, block in self.exog_random.items()}
        labels["subject"] = self._rows.subjects
        pairs = zip(labels.items(), fit.effects, strict=True)
        return MixedModelResults(
            model=self,
            reml=bool(reml),
            converged=fit.converged,
            llf=fit.loglik,
            fe_params=pd.Series(fit.fixed, names),
            bse_fe=pd.Series(np.sqrt(fit.covariance.diagonal()), names),
            variances=pd.Series(fit.variances, [*labels, "residual"]),
            random_effects={name: pd.Series(effects, index) for (name, index), effects in pairs},
        )

    def __repr__(self) -> str:
        blocks = ", ".join(f"{name}: {block.shape[1]}" for name, block in self.exog_random.items())
        return "<MixedModel: {} rows, {} fixed effects, knots {}>".format(*self.exog.shape, blocks)


@dataclass(frozen=True, repr=False)
class MixedModelResults:
    """A fitted `MixedModel`.

    Attributes
    ----------
    model : MixedModel
    reml, converged : bool
    llf : float
        The log-likelihood, or the restricted one.
    fe_params, bse_fe : Series
        The fixed effects and their standard errors.
    variances : Series
        Those of "m0", "m1", ..., "subject" and "residual".
    random_effects : dict of Series
        The BLUPs of each curve's knots, and of the subjects.
    """

    model: MixedModel
    reml: bool
    converged: bool
    llf: float
    fe_params: pd.Series
    bse_fe: pd.Series
    variances: pd.Series
    random_effects: dict[str, pd.Series]

    def pseudo_outcome(self, curve: str = "m1") -> pd.Series:
        """Subtract the BLUPs of the subjects, and of every curve but one, from the outcome.

        Parameters
        ----------
        curve : str
            The curve whose random effects stay in.

        Returns
        -------
        Series
        """
        model = self.model
        rows = self.model._rows
        one_of("curve", curve, model.exog_random)
        nuisance = rows.restore(np.repeat(self.random_effects["subject"].to_numpy(), rows.sizes))
        for name, block in model.exog_random.items():
            if name != curve:
                nuisance += block.to_numpy() @ self.random_effects[name].to_numpy()
        return model.endog - nuisance

    def __repr__(self) -> str:
        state = "" if self.converged else " (did not converge)"
        fixed = pd.DataFrame({"coef": self.fe_params, "std err": self.bse_fe})
        return (
            f"Linear mixed model by {'REML' if self.reml else 'ML'}{state}\n"
            f"Log-likelihood: {self.llf:.4f}\n\n{fixed.to_string()}\n\n"
            f"{self.variances.to_frame('variance').to_string()}"
        )


@one_blas_thread()
def mixed_model(fitted: Fitted, degree: Any = None, n_knots: Any = None) -> MixedModel:
    design = fitted.design
    if design.survival:
        raise ValueError(
            "The mixed model and the pseudo-LRT need a normal outcome, and the time to an event "
            "has no such model. Use the default test_linearity()."
        )
    if not design.settings.family.is_identity:
        raise ValueError(
            "The mixed model and the pseudo-LRT are for Gaussian outcomes only, with no link. "
            f"For this {design.settings.family.name} model, use the default test_linearity()."
        )
    if design.weights is not None:
        raise ValueError(
            "The mixed model and the pseudo-LRT cannot take weights. Use the default "
            "test_linearity(), or fit without weights."
        )
    if any(curve.is_constant for curve in fitted.curves):
        raise ValueError(
            "The mixed model and the pseudo-LRT need every curve's index, and one of degree 0 has "
            "none. Use the default test_linearity(), or fit with a higher degree."
        )
    data = design.observations
    rows = design.observations.rows

    def frame(values: Floats, columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(rows.restore(values), rows.labels, columns)

    fixed = []
    names = []
    random = {}
    nonlinear = {}
    for curve_number, index in enumerate(fitted.predictor().indices):
        sign = np.sign(fitted.curves[curve_number].stretch)
        multiplier = data.matrices.multipliers[:, curve_number]
        spline = _spline(fitted, curve_number, index, degree, n_knots)
        # The paper's powers all open to the right, which matters to the ML likelihood.
        index = sign * index
        knots = np.sort(sign * spline.knots)
        powers = [f"m{curve_number}[u^{power}]" for power in range(spline.degree + 1)]
        fixed.append(scale_rows(np.vander(index, len(powers), increasing=True), multiplier))
        truncated = scale_rows(np.maximum(index[:, None] - knots, 0) ** spline.degree, multiplier)
        random[f"m{curve_number}"] = frame(
            truncated, [f"m{curve_number}[knot {k + 1}]" for k in range(len(knots))]
        )
        names += powers
        nonlinear[f"m{curve_number}"] = powers[2:]
    covariates = design.scaling.centred(data.matrices)
    return MixedModel(
        endog=rows.series(data.outcome - data.matrices.offset, design.names.outcome),
        exog=frame(join(*fixed, covariates), [*names, *design.names.covariates]),
        exog_random=random,
        groups=rows.series(rows.groups()),
        nonlinear=nonlinear,
        _rows=rows,
    )


def _spline(fitted: Fitted, curve_number: int, index: Floats, degree: Any, n_knots: Any) -> Spline:
    """Return the fitted spline, enlarged where it would leave a test nothing to find."""
    spline = fitted.fit.parameters.curves[curve_number].spline
    degree = (
        max(spline.degree, 2) if degree is None else whole_number("degree", degree, 1, MAX_DEGREE)
    )
    count = len(distinct(index))
    if degree >= count:
        raise ValueError(
            f"m{curve_number}'s index has {count} distinct values: too few for degree {degree}."
        )
    if n_knots is None and len(spline.knots):
        return Spline(degree, spline.knots)
    n_knots = _KNOTS_IF_NONE if n_knots is None else whole_number("n_knots", n_knots, 1, MAX_KNOTS)
    return Spline.place(Shape(degree, n_knots), index, fitted.fit.options.knot_placement)
