"""The refit that gives effects their intervals where a bend's direction is weakly identified.

A single index ties a curve's straight part to the direction of its bend. If noise may have chosen
that direction, the tie distorts what a line would have shown. So the refit has a line in the
curve's place, and its wider model has the bend as a column of its own.
"""

from dataclasses import replace

from fvicm_sm._engine.fit import Fit, fit
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.memory import cached
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.loadings.choice import search_weight
from fvicm_sm._threads import one_blas_thread


def is_weakly_identified_bend(fitted: Fitted, curve: int) -> bool:
    is_bent = fitted.fit.shapes[curve] > LINE
    return (
        is_bent
        and fitted.fit.options.search_correction == "refit"
        and search_weight(fitted, curve) > 0
    )


@cached("untied fit")
@one_blas_thread()
def untied_fit(fitted: Fitted) -> Fit:
    """Return the refit. Its other curves keep their shapes, and any kept line its wider model."""
    original = fitted.fit
    degrees: list[int | None] = []
    knots = []
    starts = []
    bends = []
    for number, curve in enumerate(original.parameters.curves):
        is_doubtful = is_weakly_identified_bend(fitted, number)
        shape = LINE if is_doubtful else curve.spline.shape
        degrees.append(None if original.is_selected_line(number) else shape.degree)
        knots.append(shape.n_knots)
        starts.append(None if is_doubtful else curve.loadings)
        bends.append(curve.loadings if is_doubtful else None)
    options = replace(
        original.options,
        degree=tuple(degrees),
        n_knots=tuple(knots),
        penalty=original.penalty,
        method="gee",
        bic_moments="common",
        bend_level=0,
        doubtful_bends=tuple(bends),
    )
    refit = fit(fitted.design.sample, options, starts, fitted.guard)
    return replace(refit, influence=None)
