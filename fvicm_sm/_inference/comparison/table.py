"""Set some fits and a linear model side by side."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from fvicm_sm._design.design import Design
from fvicm_sm._engine.family import Gaussian
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.survival.risk_sets import Hazard
from fvicm_sm._fitted.fitting import fit_design
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.comparison.cross_validation import folds_of_rows, held_out_means
from fvicm_sm._inference.comparison.differences import Difference
from fvicm_sm._inference.comparison.matching import matched_rows, row_weights
from fvicm_sm._inference.comparison.qic import qic
from fvicm_sm._progress import progress
from fvicm_sm._typing import Floats, Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import ExtrapolationWarning

# A ratio of losses this near to 1 is the rounding error of two fits of the same model.
_SAME_LOSS = 1e-7


def comparison_table(fits: Sequence[Fitted], n_folds: int, seed: int) -> pd.DataFrame:
    first = fits[0]
    design = first.design
    models = {f"fit {number}": fitted for number, fitted in enumerate(fits, start=1)}
    positions = {name: matched_rows(design, each.design, name) for name, each in models.items()}
    models["linear"] = linear_model(first)
    positions["linear"] = positions["fit 1"]

    # Another family's means may lie outside the range of the first's deviance.
    family = design.settings.family
    is_alike = {
        name: each.design.settings.family.name == family.name for name, each in models.items()
    }
    deviance = (family if all(is_alike.values()) else Gaussian()).deviance
    folds = folds_of_rows(design, n_folds, seed)
    losses = {}
    with progress("Cross-validating", n_folds * len(models), "fit") as advance:
        for name, fitted in models.items():
            means = _predicted(name, fitted, folds, positions[name], advance)
            if design.survival:
                by_row = Hazard(design.risk_sets, np.log(means)).deviances()
            else:
                by_row = deviance(design.observations.outcome, means)
            losses[name] = design.given_rows.clusters.sum(row_weights(design) * by_row)

    criteria = {
        "edf": [each.edf for each in models.values()],
        "qic": [
            qic(each, family, first.scale) if is_alike[name] else np.nan
            for name, each in models.items()
        ],
    }
    return pd.DataFrame(criteria, list(models)).join(_against_best(design, losses))


def linear_model(fitted: Fitted) -> Fitted:
    """Return the ordinary GEE with the same terms, in which every curve is a line."""
    count = len(fitted.curves)
    cov_type = fitted.fit.options.cov_type
    options = Options(degree=(1,) * count, n_knots=(0,) * count, method="gee", cov_type=cov_type)
    return fit_design(fitted.design, options)[0]


def _predicted(
    name: str, fitted: Fitted, folds: Ints, positions: Ints, advance: Callable[[int], object]
) -> Floats:
    """Cross-validate one model. The `folds` and the result are in the first fit's order of rows."""
    try:
        means, n_unconverged = held_out_means(fitted, folds[np.argsort(positions)], advance)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise ValueError(
            f"The row '{name}' cannot be fitted without one of the folds of subjects, who may be "
            "the only ones with some value of a modifier. Try more folds, or a smaller model."
        ) from error
    if n_unconverged:
        warn(
            f"For the row '{name}', {n_unconverged} of the {folds.max() + 1} refits did not "
            "converge, so its loss may be too large. Raise maxiter, or try a smaller spline.",
            ConvergenceWarning,
        )
    return means[positions]


def _against_best(design: Design, losses: Mapping[str, Floats]) -> pd.DataFrame:
    """Tabulate the models' `losses`, each (N,), and their differences from the least."""
    weights = design.given_rows.clusters.sum(row_weights(design))
    best = min(losses, key=lambda name: losses[name].sum())
    rows = []
    for name, loss in losses.items():
        is_same = np.allclose(loss, losses[best], rtol=0, atol=_SAME_LOSS * losses[best].max())
        difference = Difference(0 * loss if is_same else loss - losses[best], weights)
        subject = difference.deciding_subject()
        label = None
        if subject is not None:
            label = design.observations.rows.subjects[subject]
            rest = difference.without(subject)
            warn(
                f"The subject '{label}' decides between '{name}' and '{best}', perhaps because a "
                f"curve was extrapolated to it. Their difference is {difference.mean:.3g} (SE "
                f"{difference.se:.2g}) with it, and {rest.mean:.3g} (SE {rest.se:.2g}) without. "
                "Check its data, or try quantiles='normal'.",
                ExtrapolationWarning,
            )
        rows.append((loss.sum() / weights.sum(), difference.mean, difference.se, label))
    table = pd.DataFrame(rows, list(losses), ["loss", "difference", "se", "decided_by"], object)
    return table.astype({"loss": float, "difference": float, "se": float})
