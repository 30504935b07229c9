"""Lay a summary's tables and notes out as text, HTML and LaTeX."""

import html
import textwrap
from dataclasses import dataclass, replace

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_LATEX = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {symbol: f"${symbol}$" for symbol in "<>|"}
    # In braces, a bracket that opens a row is not read as an argument of the line break.
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}"}
)


@dataclass(frozen=True)
class Table:
    """Rows of text. The first is a heading, unless the table pairs labels with values.

    One that `comes_early` is shown under the overview, whatever its place in a summary's `tables`.
    Programs find those by position, from both ends, so only a table that `is_listed` is among them.
    They get all its rows, even where a reader is shown it `abridged`.
    """

    rows: list[list[str]]
    has_heading: bool = True
    comes_early: bool = False
    is_listed: bool = True
    abridged: list[list[str]] | None = None

    @property
    def alignment(self) -> str:
        return "l" + "r" * (len(self.rows[0]) - 1) if self.has_heading else "lrlr"

    @property
    def widths(self) -> list[int]:
        return [
            max(map(len, column)) + (2 if position else 0)
            for position, column in enumerate(zip(*self.rows, strict=True))
        ]

    def text(self, width: int) -> list[str]:
        widths = self.widths
        stretchy = range(1, len(widths)) if self.has_heading else (1, 3)
        for step in range(width - sum(widths)):
            widths[stretchy[step % len(stretchy)]] += 1
        lines = [
            "".join(
                cell.rjust(size) if side == "r" else (f"  {cell}" if position else cell).ljust(size)
                for position, (cell, size, side) in enumerate(
                    zip(row, widths, self.alignment, strict=True)
                )
            ).rstrip()
            for row in self.rows
        ]
        return [lines[0], "-" * width, *lines[1:]] if self.has_heading and len(lines) > 2 else lines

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
    _parts: list[Table]
    _notes: list[str]

    @property
    def _shown(self) -> list[Table]:
        first, *others = (replace(each, rows=each.abridged or each.rows) for each in self._parts)
        return [first, *sorted(others, key=lambda table: not table.comes_early)]

    def as_text(self) -> str:
        width = max(_WIDTH, *(sum(table.widths) for table in self._shown))
        lines = [self.title.center(width).rstrip(), "=" * width]
        for table in self._shown:
            lines += [*table.text(width), "=" * width]
        for note in self._notes:
            # A note may hold a formula, which must survive being copied.
            lines += textwrap.wrap(
                note,
                width,
                subsequent_indent="    ",
                break_long_words=False,
                break_on_hyphens=False,
            )
        return "\n".join(lines)

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes]
        tables = [table.html() for table in self._shown]
        return "\n".join([f"<h4>{html.escape(self.title)}</h4>", *tables, *notes])

    def as_latex(self, label: str = "") -> str:
        title = rf"\textbf{{{self.title.translate(_LATEX)}}}" + (
            rf"\label{{{label}}}" if label else ""
        )
        body = "\n\n\\medskip\n".join([title, *(table.latex() for table in self._shown)])
        notes = [note.translate(_LATEX) for note in self._notes]
        return "\n\n".join([f"\\begin{{center}}\n{body}\n\\end{{center}}", *notes])

    def __repr__(self) -> str:
        return self.as_text()


class Summary(_Rendering, summary.Summary):
    """A statsmodels summary, whose `tables` are SimpleTables."""

    def __init__(self, title: str, parts: list[Table], notes: list[str]) -> None:
        summary.Summary.__init__(self)
        self.title = title
        self._parts = parts
        self._notes = notes
        self.tables = [
            SimpleTable(part.rows[1:], part.rows[0]) if part.has_heading else SimpleTable(part.rows)
            for part in parts
            if part.is_listed
        ]
        self.extra_txt = "\n".join(notes)

    def as_csv(self) -> str:
        tables = [
            *self.tables,
            *(SimpleTable(e.rows[1:], e.rows[0]) for e in self._parts if not e.is_listed),
        ]
        return "\n".join([*(table.as_csv() for table in tables), "", self.extra_txt])


class Summary2(_Rendering, summary2.Summary):
    """A statsmodels summary2, whose `tables` are DataFrames."""

    def __init__(
        self, title: str, parts: list[Table], notes: list[str], numbers: pd.DataFrame
    ) -> None:
        summary2.Summary.__init__(self)
        self.title = title
        self._parts = parts
        self._notes = notes
        self.add_df(pd.DataFrame(parts[0].rows), index=False, header=False)
        self.add_df(numbers.set_axis(["Coef.", "Std.Err.", *parts[1].rows[0][3:]], axis=1))
        for part in (each for each in parts[2:] if each.is_listed):
            self.add_df(pd.DataFrame(part.rows[1:], columns=part.rows[0]), index=False)
        self.extra_txt = list(notes)
