"""Choose between the QIF and the GEE, and refuse a model that the data cannot carry."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fvicm_sm._engine.options import Options
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.selection.support import Support
from fvicm_sm._engine.splines import LINE, Shape

# With fewer, estimating C costs more precision than the extra moments gain.
_SUBJECTS_PER_MOMENT = 10
_CARRIERS_PER_MOMENT = 5
# What BIC chooses most often for a clear bend.
_TYPICAL_SHAPE = Shape(3, 1)


def settle_method(
    sample: Sample, support: Support, smallest: Sequence[Shape], options: Options
) -> Options:
    """Return the options with the method that will run. `smallest` are the least shapes allowed."""
    is_automatic = all(shape <= LINE for shape in smallest) and None in options.degree
    smaller = "Use fewer exposures or covariates" if is_automatic else "Lower degree or n_knots"
    for term, shape in enumerate(smallest):
        is_penalized = not options.penalty or options.penalty[term]
        size = support.n_params(term, Shape(shape.degree, 0) if is_penalized else shape)
        if size > support.patterns[term]:
            raise ValueError(
                f"m{term} has {size} unpenalized parameters, but its exposures take only "
                f"{support.patterns[term]} distinct values. {smaller}."
            )
    if lack := support.shortfall(smallest, 1):
        raise ValueError(f"Too few subjects: {lack}. {smaller}.")
    if options.method != "gee" and (lack := support.shortfall(smallest, support.n_bases)):
        # Knots on under two subjects a parameter are unsound in a GEE too, so it must be asked for.
        if is_automatic or (options.method == "auto" and not any(s.n_knots for s in smallest)):
            return replace(options, method="gee")
        raise ValueError(f"Too few subjects for the QIF: {lack}. {smaller}, or use method='gee'.")
    if options.method != "auto":
        return options
    is_qif = _needs_qif(options) or carries_moments(sample, support, smallest)
    return replace(options, method="two-step" if is_qif else "gee")


def _needs_qif(options: Options) -> bool:
    """Tell whether the paper's covariance or BIC was asked for, which only a QIF defines."""
    return options.cov_type == "asymptotic" or options.bic_moments == "own"


def prefers_gee(candidate_sets: Sequence[Sequence[Shape]], options: Options) -> bool:
    """Tell whether "auto" is left with straight effects, where a QIF only adds noise."""
    is_automatic = options.method == "auto" and options.bend_level < 1 and not _needs_qif(options)
    return (
        is_automatic
        and max(candidate_set[-1] for candidate_set in candidate_sets[1:] or candidate_sets) == LINE
    )


def carries_moments(sample: Sample, support: Support, smallest: Sequence[Shape]) -> bool:
    """Tell whether each curve has subjects to spare for its moments, m0 with the covariates'."""
    if not sample.has_neighbours:
        return False
    typical = [
        max(shape, _TYPICAL_SHAPE, key=lambda s: s.n_coefficients) if shape.degree else shape
        for shape in smallest
    ]
    moments = [2 * support.n_params(term, shape) for term, shape in enumerate(typical)]
    largest = max(moments[0] + 2 * support.n_linear, sum(moments[1:]))
    informative = min(sample.n_effective, sample.family.n_events(sample.outcome))
    # A covariate's moments rest on the subjects who stand out in it: Kish's effective number.
    squares = sample.clusters.sum(sample.linear**2)
    behind_covariates = squares.sum(axis=0) ** 2 / np.sum(squares**2, axis=0)
    return bool(
        informative >= _SUBJECTS_PER_MOMENT * largest
        and np.all(support.carriers >= _CARRIERS_PER_MOMENT * np.array(moments))
        and np.all(behind_covariates >= largest)
    )
