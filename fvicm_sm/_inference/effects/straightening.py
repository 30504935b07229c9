"""Refit the model with every curve a line, to estimate the lines nearest to the true curves.

The guard would absorb much of a modifier's bend where few rows hold it, and so flatten its line.
Each fitted bend, the curve less its own least-squares line, therefore stays in as an offset.
"""

from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse, join, row_dots, scale_rows
from fvicm_sm._engine.correlation import Correlation
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.fit import fit
from fvicm_sm._engine.linearised import MOST_LEVERAGE
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.memory import cached
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Lines:
    """A fit whose curves are `straight`.

    `projections` has, by curve, what its bend adds to the subjects' effects on its slopes, (N, p).
    """

    straight: Fitted
    projections: dict[int, Floats]


@cached()
def straightened(fitted: Fitted) -> Lines:
    """Return the refit with the fit's own working correlation and guard."""
    return refit_lines(fitted, bool(fitted.fit.options.guard))


def refit_lines(
    fitted: Fitted, is_guarded: bool, structure: type[Correlation] | None = None
) -> Lines:
    """Refit with or without the guard, and perhaps under another working correlation."""
    design = fitted.design
    sample = design.sample
    count = len(fitted.curves)
    bends = {
        number: _bend(fitted, number)
        for number in range(1, count)
        if fitted.fit.shapes[number] > LINE
    }
    offset = sum(bend for bend, _ in bends.values())
    options = Options(
        degree=(1,) * count,
        n_knots=(0,) * count,
        method="gee",
        cov_type=fitted.fit.options.cov_type,
        guard=is_guarded,
    )
    guard = fitted.guard
    if bends or structure:
        sample = replace(
            sample, offset=sample.offset + offset, structure=structure or sample.structure
        )
        guard = guard.for_refit(sample) if is_guarded else Guard.of(sample)
    refit = fit(sample, options, guard=guard)
    projections = {number: dfbeta for number, (_, dfbeta) in bends.items()}
    return Lines(Fitted.of(design, refit), projections)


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
    shares = fitted.design.averaging_weights
    centred = term.multiplier - np.average(term.multiplier, weights=shares)
    weights = centred**2 if shares is None else centred**2 * shares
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
