"""What the summary says: its tables and notes."""

from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.coefficients import coefficient_table
from fvicm_sm._inference.score import flat_curves
from fvicm_sm._report.rendering import Summary, Summary2, Table

_TITLE = "Functional Varying Index Coefficient Model"
_METHODS = {"two-step": "Two-step QIF", "iterated": "Iterated QIF", "gee": "GEE"}


def summarise(
    fitted: Fitted, alpha: float, splines: bool, title: str | None, as_frames: bool
) -> Any:
    """Build a summary, or with `as_frames` a summary2."""
    estimates = fitted.estimates
    blocks = [*estimates.loadings, estimates.covariates, *(estimates.splines if splines else ())]
    numbers = coefficient_table(fitted, alpha).iloc[np.r_[tuple(blocks)]]
    parts = [_overview(fitted), _coefficients(numbers, alpha), _curves(fitted)]
    content = (title or _TITLE, parts, _notes(fitted))
    return Summary2(*content, numbers) if as_frames else Summary(*content)


def _overview(fitted: Fitted) -> Table:
    design, fit = fitted.design, fitted.fit
    counts, family = design.counts, design.settings.family
    surplus = fit.n_moments - len(fit.covariance)
    method = _METHODS[fit.options.method]
    if len(fit.shapes) > 1:
        method += ", guarded" if fit.options.guard else ", joint"
    left = {
        "Dep. Variable": design.names.outcome,
        "Family": f"{family.name} ({family.link.lower()})",
        "Method": method,
        "Correlation": design.settings.cov_struct,
        "Covariance Type": fit.options.cov_type,
        "Converged": "Yes" if fit.converged else "No",
    }
    right = {
        "No. Observations": f"{counts.rows}",
        "Rows dropped": f"{counts.dropped}",
        "No. Subjects": f"{counts.subjects}",
        "Rows per subject": "{0} to {2}".format(*counts.sizes),
        "MSE": f"{fitted.mse:.5g}",
        "QIF (df)": f"{fit.qif:.2f} ({surplus})" if surplus > 0 else "-",
    }
    pairs = zip(left.items(), right.items(), strict=True)
    return Table([[f"{a}:", b, f"{c}:", d] for (a, b), (c, d) in pairs], has_heading=False)


def _number(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.2e}"


def _coefficients(numbers: pd.DataFrame, alpha: float) -> Table:
    rows = [["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
    for name, estimate, se, z, pvalue, lower, upper in numbers.itertuples():
        shown = f"{pvalue:.3f}" if pvalue >= 0.001 else "<0.001"
        inference = [_number(se), f"{z:.2f}", shown, _number(lower), _number(upper)]
        rows.append([name, _number(estimate), *(inference if se else ["fixed", "", "", "", ""])])
    return Table(rows)


def _curves(fitted: Fitted) -> Table:
    names, fit = fitted.design.names, fitted.fit
    rows = [["Curve", "multiplies", "subjects", "degree", "knots", "penalty", "index range"]]
    for at, (degree, n_knots) in enumerate(fit.shapes):
        ends = "{:.3g} to {:.3g}".format(*fitted.index_range(at))
        sizes = map(str, (fit.support.carriers[at], degree, n_knots))
        penalty = f"{fit.penalty[at]:.2g}" if n_knots else "-"
        rows.append([names.curves[at], names.modifiers[at] or "1", *sizes, penalty, ends])
    return Table(rows)


def _notes(fitted: Fitted) -> list[str]:
    notes = list(fitted.cautions)
    notes += [
        f"m{at} does not detectably vary (test_interaction: p > 0.05), so its loadings beta{at} "
        "are not identified. Do not report their p-values."
        for at in flat_curves(fitted)
    ]
    unit = "per standard deviation of each exposure"
    if not fitted.design.settings.standardize:
        unit = "for the exposures as written"
    notes.append(f"Loadings have unit norm, and are {unit}.")
    return [f"[{number}] {note}" for number, note in enumerate(notes, start=1)]
