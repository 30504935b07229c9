"""The summary's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.clusters.testing import curves_with_many_exposures
from fvicm_sm._inference.coefficients import coefficient_table
from fvicm_sm._inference.hypotheses.conclusions import (
    Conclusion,
    MixtureConclusion,
    conclusions,
    mixture_conclusions,
    shown_ratio,
)
from fvicm_sm._inference.hypotheses.conditions import Conditions
from fvicm_sm._inference.hypotheses.goodness import goodness_of_fit
from fvicm_sm._inference.hypotheses.wald import joint_pvalue
from fvicm_sm._limits import flag
from fvicm_sm._report import cells
from fvicm_sm._report.long_terms import abridged, is_vague, long_terms, vague_loadings
from fvicm_sm._report.mixture_panels import step_name
from fvicm_sm._report.notes import notes
from fvicm_sm._report.product_notes import curves_by_role
from fvicm_sm._report.rendering import Summary, Summary2, Table
from fvicm_sm._report.slope_notes import against_loadings

_TITLE = "Functional Varying Index Coefficient Model"
_METHODS = {"two-step": "Two-step QIF", "iterated": "Iterated QIF", "gee": "GEE"}
_TESTED_AT = "tests at"
_SHOWN = ["estimate", "lower", "upper"]


def summarise(
    fitted: Fitted,
    alpha: float,
    splines: bool,
    title: str | None = None,
    as_frames: bool = False,
    digits: int | None = None,
) -> Any:
    """Build a summary, or with `as_frames` a summary2. R may set the coefficients' `digits`."""
    estimates = fitted.estimates
    splines = flag("splines", splines)
    # A constant is a whole curve, and no mere coefficient.
    shown = estimates.splines if splines else estimates.constants
    table = coefficient_table(fitted, alpha)
    found = conclusions([fitted], alpha)
    numbers = table.iloc[np.r_[(*estimates.loadings, estimates.covariates, *shown)]]
    mixtures = mixture_conclusions([fitted], alpha)
    coefficients = _coefficients(numbers, alpha, digits)
    if not splines:
        coefficients = _with_long_terms_abridged(fitted, coefficients, table)
    parts = [_overview(fitted), coefficients, _curves(fitted)]
    parts += [modifiers_table(fitted, found, alpha)] if found else []
    parts += [mixtures_table(fitted, mixtures, table, alpha)] if mixtures else []
    content = (title or _TITLE, parts, notes(fitted, table, found, mixtures, alpha))
    return Summary2(*content, numbers.loc[:, :"upper"]) if as_frames else Summary(*content)


def _overview(fitted: Fitted) -> Table:
    design = fitted.design
    fit = fitted.fit
    counts = design.counts
    family = design.settings.family
    structure = design.settings.cov_struct
    method = _METHODS[fit.options.method]
    if len(fit.shapes) > 1:
        method += ", guarded" if fit.options.guard else ", joint"
    qif = goodness_of_fit(fitted) if fit.has_spare_moments else None
    estimation = {
        "Method": method,
        "Correlation": counts.has_repeats
        and not design.survival
        and (structure if structure == "independence" else f"{structure} ({fit.rho:.2f})"),
        "Covariance Type": fit.options.cov_type,
    }
    figures = {
        f"Rows per {next(iter(counts.nested), 'subject')}": counts.has_repeats
        and not design.survival
        and "{0} to {2}".format(*counts.sizes),
        "MSE": not design.survival and f"{fitted.mse:.5g}",
        "QIF (df), p": qif and f"{qif.statistic:.2f} ({qif.df}), {cells.pvalue(qif.pvalue)}",
        family.parameter_label: family.parameter and f"{family.parameter:.3g}",
    }
    return overview_table(design, fit.converged, estimation, figures)


def overview_table(
    design: Design, converged: bool, estimation: Mapping[str, object], figures: Mapping[str, object]
) -> Table:
    """Describe the model and its rows, with lines on its `estimation` and further `figures`."""
    counts = design.counts
    family = design.settings.family
    outcome = design.names.outcome
    event = f"{outcome} = {design.event}"
    if design.survival and design.event == "True":
        event = outcome
    left = {
        "Dep. Variable": not design.survival and outcome,
        "Time": design.survival and " to ".join(design.survival.times),
        "Family": family.label,
        **estimation,
        "Converged": "Yes" if converged else "No",
        "Event": design.event and event,
        "Weights": design.weights,
    }
    right = {
        "No. Observations": f"{counts.rows}",
        "Rows dropped": f"{counts.dropped}",
        **_units(design),
        **figures,
    }
    return cells.paired(left, right)


def _units(design: Design) -> Mapping[str, object]:
    counts = design.counts
    groups = {f"No. Groups ({name})": count for name, count in counts.nested.items()}
    survival = design.survival
    if survival is None:
        return groups or {"No. Subjects": counts.subjects}
    if not groups and survival.n_subjects > counts.subjects:
        groups = {"No. Groups": counts.subjects}
    return {
        **groups,
        "No. Subjects": survival.n_subjects,
        "No. Events": survival.n_events,
        "Time at risk": f"{survival.time_at_risk:.6g}"
        if survival.time_at_risk < 1e6
        else f"{survival.time_at_risk:.0f}",
        "No. Strata": len(survival.strata) and len(survival.levels),
    }


def modifiers_table(fitted: Fitted, found: list[Conclusion], alpha: float) -> Table:
    design = fitted.design
    heading = ["Modifier", f"average {shown_ratio(design) or 'effect'}", *cells.limits(alpha)]
    rows = [[*heading, "P(zero)", "P(constant)", "P(linear)", _TESTED_AT]]
    for each in found:
        tests = [*map(cells.pvalue, each.pvalues), _tested_at(design, each.curves)]
        numbers = each.effects[_SHOWN]
        levels = [[name, *cells.interval(*row)] for name, *row in numbers.itertuples()]
        if len(levels) == 1:
            rows.append(levels[0] + tests)
        else:
            rows.append([each.name, "", "", "", *tests])
            pairs = zip(levels, each.linearity, strict=True)
            rows += [[*row, "", "", cells.pvalue(linearity), ""] for row, linearity in pairs]
    return Table(_without_empty_last_column(rows), comes_early=True)


def _tested_at(design: Design, curves: Sequence[int]) -> str:
    """A factor of a product is tested where the others are zero, but its effect is an average."""
    return ", ".join(Conditions.of(design, curves).zero)


def _without_empty_last_column(rows: list[list[str]]) -> list[list[str]]:
    return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]


def mixtures_table(
    fitted: Fitted, found: list[MixtureConclusion], coefficients: pd.DataFrame, alpha: float
) -> Table:
    """Show each exposure too, where it is the question or its loading says little or misleads."""
    design = fitted.design
    heading = [f"Per {step_name(design, found[0].question.per)}", shown_ratio(design) or "slope"]
    test = "P>|t|" if "df" in coefficients else "P>|z|"
    rows = [[*heading, *cells.limits(alpha), test, "P(constant)", "P(linear)", _TESTED_AT]]
    in_clusters = curves_with_many_exposures(fitted)
    for role, curves in curves_by_role(design).items():
        if role:
            rows.append([role, *[""] * (len(rows[0]) - 1)])
        details = []
        for each in (found[curve] for curve in curves):
            loadings = coefficients.iloc[fitted.estimates.loadings[each.curve]]
            is_unknown = is_vague(loadings) and each.curve not in in_clusters
            *exposures, mixture = (
                [f"m{each.curve}: {name}", *cells.interval(*numbers), cells.pvalue(pvalue)]
                for name, *numbers, pvalue in each.slopes[[*_SHOWN, "pvalue"]].itertuples()
            )
            tests = [cells.pvalue(each.constant), cells.pvalue(each.linear)]
            is_lone = len(exposures) == 1
            whole = exposures[0] if is_lone else mixture
            rows.append([*whole, *tests, _tested_at(design, [each.curve])])
            is_opposed = each.curve == 0 and against_loadings(fitted, each)
            if not is_lone and (is_unknown or is_opposed or len(found) == 1):
                details += [[*row, "", "", ""] for row in exposures]
        rows += details
    return Table(_without_empty_last_column(rows), comes_early=True, is_listed=False)


def _coefficients(numbers: pd.DataFrame, alpha: float, digits: int | None) -> Table:
    rows = [["", "coef", "std err", "z", "P>|z|", *cells.limits(alpha)]]
    for name, estimate, se, z, pvalue, lower, upper, test, _ in numbers.itertuples():
        # Wald's z would seem to contradict the other tests' p-values.
        statistic = f"{z:.2f}" if test == "wald" else test
        shown, *limits = cells.numbers(estimate, lower, upper, digits)
        inference = [cells.number(se, digits), statistic, cells.pvalue(pvalue), *limits]
        rows.append([name, shown, *(inference if se else ["fixed", "", "", "", ""])])
    return Table(rows)


def _with_long_terms_abridged(fitted: Fitted, table: Table, numbers: pd.DataFrame) -> Table:
    terms = long_terms(fitted.design)
    pvalues = {term: cells.pvalue(joint_pvalue(fitted, names)) for term, names in terms.items()}
    terms |= vague_loadings(fitted, numbers)
    return replace(table, abridged=abridged(table.rows, terms, pvalues))


def _curves(fitted: Fitted) -> Table:
    names = fitted.design.names
    fit = fitted.fit
    rows = [["Curve", "multiplies", "subjects", "degree", "knots", "penalty", "index range"]]
    for curve_number, (degree, n_knots) in enumerate(fit.shapes):
        ends = "{:.3g} to {:.3g}".format(*fitted.index_range(curve_number)) if degree else "-"
        sizes = map(str, (fitted.design.counts.carriers[curve_number], degree, n_knots))
        penalty = f"{fit.penalty[curve_number]:.2g}" if n_knots else "-"
        rows.append(
            [
                names.curves[curve_number],
                names.modifiers[curve_number] or "1",
                *sizes,
                penalty,
                ends,
            ]
        )
    return Table(rows)
