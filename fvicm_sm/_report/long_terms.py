"""Give a covariate of many columns, or many loadings that say little, one line of the summary."""

import re
from collections.abc import Mapping

import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula.columns import whole_term
from fvicm_sm._inference.clusters.testing import curves_with_many_exposures

# No one reads a spline's coefficients, nor those of more levels than a year has months.
_MOST_OF_SPLINE = 3
_MOST_OF_FACTOR = 12
# Half of a loading's range.
_WIDE_INTERVAL = 1


def long_terms(design: Design) -> dict[str, list[str]]:
    """Return the names of each such term's columns."""
    coding = design.encoder.covariates
    columns: dict[str, list[str]] = {}
    limits = {}
    for name, term, is_numeric in zip(coding.names, coding.terms, coding.is_numeric, strict=True):
        whole = whole_term(term)
        columns.setdefault(whole, []).append(name)
        limits[whole] = _MOST_OF_SPLINE if is_numeric else _MOST_OF_FACTOR
    return {term: names for term, names in columns.items() if len(names) > limits[term]}


def vague_loadings(fitted: Fitted, table: pd.DataFrame) -> dict[str, list[str]]:
    """Return the names of the loadings of each index that has many, if they say little.

    They do if one's interval is wide, or most of their intervals hold zero.
    """
    blocks = {
        f"beta{curve}": table.iloc[fitted.estimates.loadings[curve]]
        for curve in curves_with_many_exposures(fitted)
    }
    return {
        name: list(block.index)
        for name, block in blocks.items()
        if is_vague(block) or (block["lower"] * block["upper"] <= 0).mean() > 0.5
    }


def is_vague(loadings: pd.DataFrame) -> bool:
    return bool((loadings["upper"] - loadings["lower"]).max() > _WIDE_INTERVAL)


def abridged(
    rows: list[list[str]], terms: Mapping[str, list[str]], pvalues: Mapping[str, str] | None = None
) -> list[list[str]]:
    """Put one row, with any p-value of the whole term, in the place of each term's rows."""
    heading = rows[0]
    pvalue_column = next(position for position, cell in enumerate(heading) if cell.startswith("P>"))
    term_of = {name: term for term, names in terms.items() for name in names}
    shown = []
    for row in rows:
        term = term_of.get(row[0])
        if term is None:
            shown.append(row)
        elif row[0] == terms[term][0]:
            kind = "loadings" if re.fullmatch(r"beta\d+", term) else "columns"
            line = [term, f"{len(terms[term])} {kind}", *[""] * (len(heading) - 2)]
            line[pvalue_column] = (pvalues or {}).get(term, "")
            shown.append(line)
    return shown
