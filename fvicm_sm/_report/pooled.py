"""The summary and the panels of pooled fits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from fvicm_sm._engine.directions.bound import NOISE_LEVEL
from fvicm_sm._engine.splines import LINE
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._inference.effects.mixture import mixture_paths
from fvicm_sm._inference.hypotheses.conclusions import Conclusion, MixtureConclusion
from fvicm_sm._inference.pooling.hypotheses import RULE, pooled_conclusions, pooled_slopes
from fvicm_sm._inference.pooling.imputations import Imputations
from fvicm_sm._inference.pooling.parameters import parameter_table
from fvicm_sm._report import cells, notes, slope_notes, summary
from fvicm_sm._report.mixture_panels import Forest, Paths, drawn_curves, forest_of, paths_of
from fvicm_sm._report.rendering import Summary, Table

_TITLE = "Functional Varying Index Coefficient Model, Pooled"


def summarise_pooled(imputations: Imputations, alpha: float, title: str | None) -> Summary:
    first, table = imputations.fits[0], parameter_table(imputations, alpha)
    found, mixtures = pooled_conclusions(imputations, alpha)
    count = {"Imputations": len(imputations.fits)}
    overview = summary.overview_table(imputations.design, imputations.converged, count, {})
    parts = [overview, _coefficients(table, alpha)]
    parts += [summary.modifiers_table(first, found, alpha)] if found else []
    parts.append(summary.mixtures_table(first, mixtures, table, alpha))
    sentences = notes.numbered(_notes(imputations, table, found, mixtures, alpha))
    return Summary(title or _TITLE, parts, sentences)


def _coefficients(table: pd.DataFrame, alpha: float) -> Table:
    rows = [["", "coef", "std err", "P>|t|", *cells.limits(alpha), "df", "fmi"]]
    for name, estimate, se, pvalue, lower, upper, df, fmi in table.itertuples():
        limits = map(cells.number, (lower, upper))
        inference = [cells.number(se), cells.pvalue(pvalue), *limits, f"{df:.0f}", f"{fmi:.2f}"]
        rows.append([name, cells.number(estimate), *(inference if se else ["fixed", *[""] * 5])])
    return Table(rows)


def _notes(
    imputations: Imputations,
    table: pd.DataFrame,
    found: list[Conclusion],
    mixtures: list[MixtureConclusion],
    alpha: float,
) -> Iterator[str]:
    fits, first = imputations.fits, imputations.fits[0]
    yield from dict.fromkeys(caution for fitted in fits for caution in fitted.cautions)
    yield from (notes.answer(first, each, alpha) for each in found)
    if len(mixtures) == 1:
        yield slope_notes.main_answer(first, mixtures[0], alpha)
    yield slope_notes.meaning(first.design)
    for each in mixtures:
        if count := sum(fitted.fit.shapes[each.at] > LINE for fitted in fits):
            yield (
                f"m{each.at} bends in {count} of the {len(fits)} fits, so its slopes are only the "
                "best straight summary: see plot_mixture_effect()."
            )
        varies = each.constant is not None and each.constant <= NOISE_LEVEL
        if len(first.curves[each.at].loadings) > 1 and not varies:
            yield (
                f"For m{each.at}, test_interaction is inconclusive, so the estimates of "
                f"beta{each.at} may be noise."
            )
    yield from dict.fromkeys(text for f in fits for text in slope_notes.cautions(f, mixtures))
    yield notes.note_on_gaps(first.design)
    yield from notes.notes_on_partial_effects(first.design)
    largest = pd.concat([table, *(each.slopes for each in mixtures)])["fmi"].max()
    yield (
        f"Estimates are pooled by Rubin's rules, and tests by {RULE}. The largest fraction of "
        f"missing information, fmi, is {largest:.2f}."
    )
    yield notes.note_on_units(first)


def pooled_forest(imputations: Imputations, at: int, per: str, scale: str, alpha: float) -> Forest:
    table = pooled_slopes(imputations, at, per, scale, alpha)
    is_line = all(fitted.fit.shapes[at] == LINE for fitted in imputations.fits)
    return forest_of(imputations.design, table, at, is_line, per, scale, alpha)


def pooled_paths(
    imputations: Imputations, curve: str | None, rows: Sequence[Matrices], scale: str, alpha: float
) -> Paths:
    """Each fit has `rows` at its own quantiles."""
    curves, unpooled = drawn_curves(imputations.design, curve), imputations.unpooled_scale(scale)
    each = [
        mixture_paths(fitted, curves, own, unpooled, 0.05)
        for fitted, own in zip(imputations.fits, rows, strict=True)
    ]
    by_line = zip(each[0], *(tables.values() for tables in each), strict=True)
    tables = {label: imputations.pooled(line, scale, alpha) for label, *line in by_line}
    paths = paths_of(imputations.design, tables, scale, alpha)
    return replace(paths, title=f"{paths.title}, pooled")
