"""The quasi-likelihood information criterion, QIC (Pan 2001)."""

import numpy as np

from fvicm_sm._engine.family import Family
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.comparison.matching import row_weights


def qic(fitted: Fitted, family: Family, scale: float) -> float:
    """Return deviance / scale + 2 trace(I V).

    For the time to an event, the deviance is -2 times the log partial likelihood.
    I is the information under independence at that scale, and V the fit's covariance. All the fits
    of one comparison must get the same `scale`, and the same `family` for its variance function.
    """
    design = fitted.design
    weights = row_weights(design)
    if design.survival:
        information = fitted.hazard.information(fitted.row_predictor().jacobian().array())
        penalty = 2 * np.trace(information @ fitted.fit.covariance)
        return float(weights @ fitted.hazard.deviances() + penalty)
    mean = fitted.mean()
    deviance = weights @ family.deviance(design.observations.outcome, mean)

    predictor = fitted.predictor()
    derivative = design.scaling.spread * design.settings.family.mean_derivative(predictor.eta)
    jacobian = predictor.jacobian(np.sqrt(weights) * derivative / family.deviation(mean))
    information = jacobian.dot(jacobian)
    return float(deviance + 2 * np.trace(information @ fitted.fit.covariance)) / scale
