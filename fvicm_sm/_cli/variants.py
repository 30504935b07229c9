"""What `scan` and `meta` do with their rows. They hold them in memory only to plot them."""

import sys
from argparse import Namespace
from functools import partial

import pandas as pd

from fvicm_sm._cli.common import check_free, save_plots
from fvicm_sm._files.writing import write_csv
from fvicm_sm._report.style import pyplot
from fvicm_sm._scan.tally import Tally

_PLOTTED = ("p_effect", "p_interaction")
_PLOTS = {f"{kind}_{p}.png": (kind, p) for kind in ("manhattan", "qq") for p in _PLOTTED}


class Output:
    """Prints the rows if they go to no file, and ends with a report and any plots."""

    def __init__(self, arguments: Namespace) -> None:
        self.prints = not arguments.output
        self.folder = arguments.plots
        self.kept: list[pd.DataFrame] = []
        if self.folder:
            check_free(self.folder, _PLOTS, arguments.overwrite)
            pyplot()

    def receive(self, table: pd.DataFrame) -> None:
        if self.prints:
            write_csv(table, sys.stdout, header=table.index[0] == 0)
        if self.folder:
            names = ["variant", "lead"] if "lead" in table else []
            self.kept.append(table[["chrom", "pos", *_PLOTTED, *names]])

    def finish(self, lines: list[str], tally: Tally) -> None:
        if tally.best is not None:
            factors = tally.inflation()
            lines = [
                *lines,
                f"Genomic inflation: {', '.join(f'{factors[p]:.2f} ({p})' for p in _PLOTTED)}",
                "",
                tally.best.to_string(index=False, float_format="{:.3g}".format),
            ]
        print("\n".join(lines), file=sys.stderr if self.prints else sys.stdout)
        if self.folder:
            self._plot(pd.concat(self.kept))

    def _plot(self, table: pd.DataFrame) -> None:
        from fvicm_sm._report.scan_plots import plot_manhattan, plot_qq

        kinds = {"manhattan": plot_manhattan, "qq": plot_qq}
        self.folder.mkdir(parents=True, exist_ok=True)
        plots = {name: partial(kinds[kind], table, p) for name, (kind, p) in _PLOTS.items()}
        save_plots(self.folder, plots)


def count_variants(tally: Tally) -> str:
    counts = (f"{count:,} {name}" for name, count in tally.statuses.most_common())
    return f"Variants: {', '.join(counts)}"
