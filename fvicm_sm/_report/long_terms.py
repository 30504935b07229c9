"""Give a covariate of many columns one line of the summary."""

import re
from collections.abc import Mapping

from fvicm_sm._design.design import Design

# No one reads a spline's coefficients, nor those of more levels than a year has months.
_MOST_OF_SPLINE = 3
_MOST_OF_FACTOR = 12
# R makes each column of a spline a variable, as in "ns(age, 4)1".
_NUMBERED_COLUMN = re.compile(r"(?<=\))\d+(?=:|$)")


def long_terms(design: Design) -> dict[str, list[str]]:
    """Return the names of each such term's columns."""
    coding = design.encoder.covariates
    columns: dict[str, list[str]] = {}
    limits = {}
    for name, term, is_numeric in zip(coding.names, coding.terms, coding.is_numeric, strict=True):
        whole = _NUMBERED_COLUMN.sub("", term)
        columns.setdefault(whole, []).append(name)
        limits[whole] = _MOST_OF_SPLINE if is_numeric else _MOST_OF_FACTOR
    return {term: names for term, names in columns.items() if len(names) > limits[term]}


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
            line = [term, f"{len(terms[term])} columns", *[""] * (len(heading) - 2)]
            line[pvalue_column] = (pvalues or {}).get(term, "")
            shown.append(line)
    return shown
