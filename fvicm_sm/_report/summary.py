"""What the summary says: its tables and notes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.coefficients import coefficient_table
from fvicm_sm._inference.loadings.choice import evidence, is_pinned_down
from fvicm_sm._inference.score import flat_curves
from fvicm_sm._report.rendering import Summary, Summary2, Table

_TITLE = "Functional Varying Index Coefficient Model"
_RIVAL_LOADINGS_SHOWN = 4
_METHODS = {"two-step": "Two-step QIF", "iterated": "Iterated QIF", "gee": "GEE"}


def summarise(
    fitted: Fitted, alpha: float, splines: bool, title: str | None, as_frames: bool
) -> Any:
    """Build a summary, or with `as_frames` a summary2."""
    estimates = fitted.estimates
    blocks = [*estimates.loadings, estimates.covariates, *(estimates.splines if splines else ())]
    table = coefficient_table(fitted, alpha)
    numbers = table.iloc[np.r_[tuple(blocks)]]
    parts = [_overview(fitted), _coefficients(numbers, alpha), _curves(fitted)]
    content = (title or _TITLE, parts, _notes(fitted, table, alpha))
    return Summary2(*content, numbers.loc[:, :"upper"]) if as_frames else Summary(*content)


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
    for name, estimate, se, z, pvalue, lower, upper, test, _ in numbers.itertuples():
        shown = f"{pvalue:.3f}" if pvalue >= 0.001 else "<0.001"
        # Wald's z would seem to contradict the score test's p-value.
        statistic = f"{z:.2f}" if test == "wald" else "score"
        inference = [_number(se), statistic, shown, _number(lower), _number(upper)]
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


def _notes_on_index(fitted: Fitted, at: int, rows: pd.DataFrame) -> Iterator[str]:
    """Say what a reader must know before using one index's loadings, which are the `rows`."""
    found, is_score = evidence(fitted, at), rows["test"].iloc[0] == "score"
    rival = found.rivals[0] if found is not None and len(found.rivals) else None
    if at in flat_curves(fitted):
        cause = "test_interaction: p > 0.05"
        if fitted.varies[at] is None:
            cause = "test_interaction gives no p-value"
        yield (
            f"m{at} does not detectably vary ({cause}), so its loadings beta{at} are not "
            "identified."
            + ("" if rival is None else " Another optimum fits about as well.")
            + ("" if is_score else " Do not report their p-values.")
        )
        return
    if not is_score and not is_pinned_down(fitted, at):
        yield (
            f"The data does not pin down beta{at}, so its Wald p-values may be too small. Fit with "
            "loading_test='auto'."
        )
    if rival is not None:
        largest = np.sort(np.argsort(-np.abs(rival))[:_RIVAL_LOADINGS_SHOWN])
        shown = [f"{fitted.design.names.exposures[at][j]} {rival[j]:.2f}" for j in largest]
        yield (
            f"Another optimum fits m{at} about as well, with other loadings "
            f"({', '.join(shown + ['...'] * (len(shown) < len(rival)))})."
            + (" The intervals take it in." if is_score else "")
        )
    if len(rows) > 1 and rows["lower"].iloc[0] <= 0:
        yield (
            f"The signs of beta{at} rest on its first loading, which may be zero. List a stronger "
            "exposure first."
        )


def _notes(fitted: Fitted, table: pd.DataFrame, alpha: float) -> list[str]:
    notes, blocks = list(fitted.cautions), list(enumerate(fitted.estimates.loadings))
    for at, block in blocks:
        notes += _notes_on_index(fitted, at, table.iloc[block])
    if scored := [
        f"beta{at}" for at, block in blocks if table["test"].iloc[block.start] == "score"
    ]:
        note = (
            f"The restricted score test gives the p-values and intervals of {' and '.join(scored)}."
        )
        if ((table["pvalue"] < alpha) & (table["lower"] < 0) & (table["upper"] > 0)).any():
            note += " A loading can differ from zero while its sign is in doubt."
        notes.append(note)
    unit = "per standard deviation of each exposure"
    if not fitted.design.settings.standardize:
        unit = "for the exposures as written"
    notes.append(f"Loadings have unit norm, and are {unit}.")
    return [f"[{number}] {note}" for number, note in enumerate(notes, start=1)]
