"""Refit the model with every curve a line, to estimate the lines nearest to the true curves.

The guard would absorb much of a modifier's bend where few rows hold it, and so flatten its line.
Each fitted bend, the curve less its own least-squares line, therefore stays in as an offset.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse, join, row_dots, scale_rows
from fvicm_sm._engine.fit import fit
from fvicm_sm._engine.linearised import MOST_LEVERAGE
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.memory import cached
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._typing import Floats


@cached()
def straightened(fitted: Fitted) -> tuple[Fitted, dict[int, Floats]]:
    """Return the refit, and what each bend adds to the subjects' effects on its slopes, (N, p)."""
    sample = fitted.design.sample
    ran = fitted.fit.options
    count = len(fitted.curves)
    bends = {
        number: _bend(fitted, number)
        for number in range(1, count)
        if fitted.fit.shapes[number] > LINE
    }
    offset = sum(bend for bend, _ in bends.values())
    options = Options((1,) * count, (0,) * count, method="gee", cov_type=ran.cov_type)
    refit = fit(
        replace(sample, offset=sample.offset + offset),
        replace(options, guard=ran.guard),
        guard=None if bends else copy(fitted.guard),
    )
    projections = {number: dfbeta for number, (_, dfbeta) in bends.items()}
    return Fitted.of(fitted.design, refit), projections


def _bend(fitted: Fitted, curve_number: int) -> tuple[Floats, Floats]:
    """Return the offset (G - mean G) r, (n,), and each subject's effect on the line's slopes.

    r is the curve less its line in X = (1, x). Rows count as for an effect, by W = (G - mean G)^2,
    so G's coding does not matter. For a leverage h_i, the effect is (X'W X)^-1 X_i' W_i r_i /
    (1 - h_i), in the exposures' own units.
    """
    sample = fitted.design.sample
    curve = fitted.fit.parameters.curves[curve_number]
    term = sample.terms[curve_number]
    scaling = fitted.design.scaling.terms[curve_number]
    centred = term.multiplier - np.average(term.multiplier, weights=sample.weights)
    weights = centred**2 if sample.weights is None else centred**2 * sample.weights
    lines = join(np.ones(len(weights)), term.exposures)
    weighted_lines = scale_rows(lines, weights)
    bread = weighted_lines @ inverse(lines.T @ weighted_lines)
    values = curve(term.exposures @ curve.loadings)
    residuals = values - lines @ (values @ bread)

    dfbeta = sample.clusters.sum(scale_rows(bread[:, 1:], residuals))
    if fitted.fit.options.cov_type != "asymptotic":
        leverage = sample.clusters.sum(row_dots(lines, bread))
        dfbeta /= 1 - np.minimum(leverage, MOST_LEVERAGE)[:, None]
    per_unit = fitted.curves[curve_number].height * scaling.rotation.T / scaling.exposures.sd
    return centred * residuals, dfbeta @ per_unit
