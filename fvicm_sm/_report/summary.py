"""The summary's tables and notes, as text, HTML and LaTeX."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from fvicm_sm._report.curves import normal_quantile
from fvicm_sm._report.fitted import Fitted

_WIDTH = 78
_TITLE = "Functional Varying Index Coefficient Model"
_METHODS = {"two-step": "Two-step QIF", "iterated": "Iterated QIF", "gee": "GEE"}
_LATEX = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {symbol: f"${symbol}$" for symbol in "<>|"}
    # In braces, a bracket that opens a row is not read as an argument of the line break.
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}"}
)


def coefficient_table(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """Tabulate every parameter. The loading of a lone exposure is fixed, and has no test."""
    values, se = fitted.estimates.values, fitted.standard_errors(fitted.estimates.gradient)
    z, margin = values / np.where(se > 0, se, np.nan), normal_quantile(alpha) * se
    columns = {"estimate": values, "se": se, "z": z, "pvalue": 2 * stats.norm.sf(np.abs(z))}
    limits = {"lower": values - margin, "upper": values + margin}
    return pd.DataFrame(columns | limits, index=fitted.estimates.names)


@dataclass(frozen=True)
class _Table:
    """Rows of text. The first is a heading, unless the table pairs labels with values."""

    rows: list[list[str]]
    has_heading: bool = True

    @property
    def alignment(self) -> str:
        return "l" + "r" * (len(self.rows[0]) - 1) if self.has_heading else "lrlr"

    @property
    def widths(self) -> list[int]:
        return [
            max(map(len, column)) + 2 * bool(at)
            for at, column in enumerate(zip(*self.rows, strict=True))
        ]

    def text(self, width: int) -> list[str]:
        widths = self.widths
        stretchy = range(1, len(widths)) if self.has_heading else (1, 3)
        for step in range(width - sum(widths)):
            widths[stretchy[step % len(stretchy)]] += 1
        lines = [
            "".join(
                cell.rjust(size) if side == "r" else ("  " * bool(at) + cell).ljust(size)
                for at, (cell, size, side) in enumerate(
                    zip(row, widths, self.alignment, strict=True)
                )
            ).rstrip()
            for row in self.rows
        ]
        return [lines[0], "-" * width, *lines[1:]] if self.has_heading else lines

    def html(self) -> str:
        lines = ['<table class="simpletable">']
        for number, row in enumerate(self.rows):
            is_heading = self.has_heading and number == 0
            tags = ["th" if is_heading or side == "l" else "td" for side in self.alignment]
            cells = (
                f"<{tag}>{html.escape(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def latex(self) -> str:
        lines = [" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in self.rows]
        if self.has_heading:
            lines.insert(1, r"\midrule")
        begin = rf"\begin{{tabular}}{{{self.alignment}}}"
        return "\n".join([begin, r"\toprule", *lines, r"\bottomrule", r"\end{tabular}"])


class _Rendering:
    """Our own rendering: statsmodels' lets column names through as HTML and LaTeX."""

    title: str
    _parts: list[_Table]
    _notes: list[str]

    def as_text(self) -> str:
        width = max(_WIDTH, *(sum(table.widths) for table in self._parts))
        lines = [self.title.center(width).rstrip(), "=" * width]
        for table in self._parts:
            lines += [*table.text(width), "=" * width]
        for note in self._notes:
            lines += textwrap.wrap(note, width, subsequent_indent="    ")
        return "\n".join(lines)

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes]
        tables = [table.html() for table in self._parts]
        return "\n".join([f"<h4>{html.escape(self.title)}</h4>", *tables, *notes])

    def as_latex(self, label: str = "") -> str:
        title = rf"\textbf{{{self.title.translate(_LATEX)}}}" + (
            rf"\label{{{label}}}" if label else ""
        )
        body = "\n\n\\medskip\n".join([title, *(table.latex() for table in self._parts)])
        notes = [note.translate(_LATEX) for note in self._notes]
        return "\n\n".join([f"\\begin{{center}}\n{body}\n\\end{{center}}", *notes])

    def __repr__(self) -> str:
        return self.as_text()


class Summary(_Rendering, summary.Summary):
    """A statsmodels summary, whose `tables` are SimpleTables."""

    def __init__(self, title: str, parts: list[_Table], notes: list[str]) -> None:
        summary.Summary.__init__(self)
        self.title, self._parts, self._notes = title, parts, notes
        self.tables = [
            SimpleTable(part.rows[1:], part.rows[0]) if part.has_heading else SimpleTable(part.rows)
            for part in parts
        ]
        self.extra_txt = "\n".join(notes)


class Summary2(_Rendering, summary2.Summary):
    """A statsmodels summary2, whose `tables` are DataFrames."""

    def __init__(
        self, title: str, parts: list[_Table], notes: list[str], numbers: pd.DataFrame
    ) -> None:
        summary2.Summary.__init__(self)
        self.title, self._parts, self._notes = title, parts, notes
        self.add_df(pd.DataFrame(parts[0].rows), index=False, header=False)
        self.add_df(numbers.set_axis(["Coef.", "Std.Err.", *parts[1].rows[0][3:]], axis=1))
        self.add_df(pd.DataFrame(parts[2].rows[1:], columns=parts[2].rows[0]), index=False)
        self.extra_txt = list(notes)


def summarise(
    fitted: Fitted,
    flat: Sequence[int],
    alpha: float,
    splines: bool,
    title: str | None,
    as_frames: bool,
) -> Any:
    """Build a summary. `flat` lists the curves that the data does not show to vary."""
    estimates = fitted.estimates
    blocks = [*estimates.loadings, estimates.covariates, *(estimates.splines if splines else ())]
    numbers = coefficient_table(fitted, alpha).iloc[np.r_[tuple(blocks)]]
    parts = [_overview(fitted), _coefficients(numbers, alpha), _curves(fitted)]
    content = (title or _TITLE, parts, _notes(fitted, flat))
    return Summary2(*content, numbers) if as_frames else Summary(*content)


def _overview(fitted: Fitted) -> _Table:
    design, fit = fitted.design, fitted.fit
    counts, family = design.counts, design.settings.family
    surplus = fit.n_moments - len(fit.covariance)
    left = {
        "Dep. Variable": design.names.outcome,
        "Family": f"{family.name} ({family.link.lower()})",
        "Method": _METHODS[fit.options.method],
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
    return _Table([[f"{a}:", b, f"{c}:", d] for (a, b), (c, d) in pairs], has_heading=False)


def _number(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.2e}"


def _coefficients(numbers: pd.DataFrame, alpha: float) -> _Table:
    rows = [["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
    for name, estimate, se, z, pvalue, lower, upper in numbers.itertuples():
        shown = f"{pvalue:.3f}" if pvalue >= 0.001 else "<0.001"
        inference = [_number(se), f"{z:.2f}", shown, _number(lower), _number(upper)]
        rows.append([name, _number(estimate), *(inference if se else ["fixed", "", "", "", ""])])
    return _Table(rows)


def _curves(fitted: Fitted) -> _Table:
    names, fit = fitted.design.names, fitted.fit
    rows = [["Curve", "multiplies", "subjects", "degree", "knots", "penalty", "index range"]]
    for at, (degree, n_knots) in enumerate(fit.shapes):
        ends = "{:.3g} to {:.3g}".format(*fitted.index_range(at))
        sizes = map(str, (fit.support.carriers[at], degree, n_knots))
        penalty = f"{fit.penalty:.2g}" if n_knots else "-"
        rows.append([names.curves[at], names.modifiers[at] or "1", *sizes, penalty, ends])
    return _Table(rows)


def _notes(fitted: Fitted, flat: Sequence[int]) -> list[str]:
    notes = list(fitted.cautions)
    notes += [
        f"m{at} does not detectably vary (test_interaction: p > 0.05), so its loadings beta{at} "
        "are not identified. Do not report their p-values."
        for at in flat
    ]
    unit = "per standard deviation of each exposure"
    if not fitted.design.settings.standardize:
        unit = "for the exposures as written"
    notes.append(f"Loadings have unit norm, and are {unit}.")
    return [f"[{number}] {note}" for number, note in enumerate(notes, start=1)]
