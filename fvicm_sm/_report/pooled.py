"""The summary and the panels of pooled fits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from fvicm_sm._engine.directions.bound import NOISE_LEVEL
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.scenarios import read_condition
from fvicm_sm._inference.effects.mixture import mixture_paths
from fvicm_sm._inference.effects.slopes import has_own_slopes
from fvicm_sm._inference.effects.trajectories import trajectories
from fvicm_sm._inference.hypotheses.conclusions import Conclusion, MixtureConclusion
from fvicm_sm._inference.pooling.hypotheses import RULE, pooled_conclusions, pooled_slopes
from fvicm_sm._inference.pooling.imputations import Imputations
from fvicm_sm._inference.pooling.parameters import parameter_table
from fvicm_sm._report import cells, notes, slope_notes, summary
from fvicm_sm._report.mixture_panels import Forest, Paths, forest_of, forest_title, paths_of
from fvicm_sm._report.rendering import Summary, Table
from fvicm_sm._report.trajectory_panels import panels_of, read_request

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
    yield from notes.answers(first, found, alpha)
    if len(mixtures) == 1:
        yield slope_notes.main_answer(first, mixtures[0], alpha)
    yield slope_notes.meaning(first.design)
    for each in mixtures:
        if count := sum(fitted.fit.shapes[each.at] > LINE for fitted in fits):
            yield (
                f"m{each.at} bends in {count} of the {len(fits)} fits, so its slopes are only the "
                "best straight summary: see plot_mixture_effect()."
            )
    flat = [
        each.at
        for each in mixtures
        if len(first.curves[each.at].loadings) > 1
        and not (each.constant is not None and each.constant <= NOISE_LEVEL)
    ]
    if flat:
        yield notes.note_on_noise(flat, "is inconclusive")
    yield from dict.fromkeys(text for f in fits for text in slope_notes.cautions(f, mixtures))
    yield notes.note_on_gaps(first.design)
    yield notes.note_on_covariates(first.design)
    largest = pd.concat([table, *(each.slopes for each in mixtures)])["fmi"].max()
    yield (
        f"Estimates are pooled by Rubin's rules, and tests by {RULE}. The largest fraction of "
        f"missing information, fmi, is {largest:.2f}."
    )
    yield notes.note_on_units(first)


def pooled_forest(
    imputations: Imputations, curve: int, at: Any, per: str, scale: str, alpha: float
) -> Forest:
    design, condition = imputations.design, read_condition(imputations.design, at, curve)
    table = pooled_slopes(imputations, curve, at, per, scale, alpha)
    is_line = all(has_own_slopes(fitted, curve, condition) for fitted in imputations.fits)
    return forest_of(
        design, table, forest_title(design, curve, condition, is_line), per, scale, alpha
    )


def pooled_paths(
    imputations: Imputations, curve: str | None, at: Any, scale: str, alpha: float
) -> Paths:
    """Each fit has its own quantiles."""
    design, unpooled = imputations.design, imputations.unpooled_scale(scale)
    curves = design.encoder.drawn_curves(curve)
    condition = read_condition(design, at, curves[0])
    each = [mixture_paths(fitted, curves, condition, unpooled, 0.05) for fitted in imputations.fits]
    tables = _pooled_lines(imputations, each, scale, alpha)
    paths = paths_of(design, tables, curves[0], condition, scale, alpha)
    return replace(paths, title=f"{paths.title}, pooled")


def pooled_trajectories(
    imputations: Imputations,
    time: str | None = None,
    curve: str | None = None,
    at: Any = None,
    low: float = 0.25,
    high: float = 0.75,
    alpha: float = 0.05,
) -> list[Paths]:
    curves, times, condition = read_request(imputations.design, time, curve, at)
    each = [trajectories(f, curves, times, (low, high), condition, 0.05) for f in imputations.fits]
    found = {
        level: _pooled_lines(imputations, [own[level] for own in each], "link", alpha)
        for level in each[0]
    }
    panels = panels_of(imputations.design, found, condition, alpha)
    return [replace(panel, title=f"{panel.title}, pooled") for panel in panels]


def _pooled_lines(
    imputations: Imputations, each: Sequence[dict[str, pd.DataFrame]], scale: str, alpha: float
) -> dict[str, pd.DataFrame]:
    """Pool the fits' lines in their order. They have the first fit's labels."""
    by_line = zip(each[0], *(tables.values() for tables in each), strict=True)
    return {label: imputations.pooled(line, scale, alpha) for label, *line in by_line}
