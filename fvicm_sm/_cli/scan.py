"""The subcommand `scan`. It holds the table in memory only to plot it."""

import logging
import sys
from argparse import Namespace
from contextlib import nullcontext
from functools import partial
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Any

import pandas as pd

from fvicm_sm._cli.common import DRAWS, MODEL, NAMESPACE, check_free, given, save_plots
from fvicm_sm._cli.data import faults_by_line, read_data
from fvicm_sm._files.writing import write_csv
from fvicm_sm._report.style import pyplot
from fvicm_sm._scan.pipeline import run_scan
from fvicm_sm._scan.request import Request
from fvicm_sm._scan.run import scan
from fvicm_sm._scan.tally import Tally

_SCAN = (
    "output",
    "overwrite",
    "variant_map",
    "refit_below",
    "additive",
    "min_maf",
    "block_size",
    "encoding",
    "kinship",
    "extract",
    "region",
    "max_missing",
    "min_info",
    "covariances",
    "n_jobs",
)
_PLOTTED = ("p_effect", "p_interaction")
_PLOTS = {f"{kind}_{p}.png": (kind, p) for kind in ("manhattan", "qq") for p in _PLOTTED}


def run(arguments: Namespace) -> int:
    if arguments.plots:
        check_free(arguments.plots, _PLOTS, arguments.overwrite)
        pyplot()
    _check_output(arguments)
    options = given(arguments, (*MODEL, *_SCAN, *DRAWS))
    inputs, kept = (arguments.formula, read_data(arguments), arguments.genotypes), []

    def receive(table: pd.DataFrame) -> None:
        if not arguments.output:
            write_csv(table, sys.stdout, header=table.index[0] == 0)
        if arguments.plots:
            kept.append(table[["chrom", "pos", *_PLOTTED]])

    with _connect(arguments.scheduler) as client, faults_by_line(arguments):
        call = signature(scan).bind(*inputs, client=client, eval_env=NAMESPACE, **options)
        call.apply_defaults()
        attrs, tally = run_scan(Request(**call.arguments), receive)
    print(_report(attrs, tally), file=sys.stdout if arguments.output else sys.stderr)
    if arguments.plots:
        _plot(pd.concat(kept), arguments.plots)
    return 0


def _check_output(arguments: Namespace) -> None:
    inputs = (
        arguments.data,
        *arguments.genotypes,
        arguments.variant_map,
        arguments.kinship,
        arguments.extract,
    )
    if arguments.output and arguments.output.resolve() in [Path(x).resolve() for x in inputs if x]:
        raise ValueError(
            f"The output '{arguments.output}' is one of the inputs. Choose another name."
        )


def _report(attrs: dict[str, Any], tally: Tally) -> str:
    statuses = ", ".join(f"{count:,} {name}" for name, count in tally.statuses.most_common())
    lines = [
        "Subjects: {n_subjects:,} scanned, {n_without_genotypes:,} without genotypes, "
        "{n_without_data:,} without data".format(**attrs),
        "Rows: {n_rows:,} used, {n_rows_dropped:,} incomplete".format(**attrs),
        f"Variants: {statuses}; {tally.n_refitted:,} refitted; {tally.n_missing:,} missing calls",
    ]
    if "matched_on" in attrs:
        lines.append(f"Ids matched on: {attrs['matched_on']}")
    if tally.best is not None:
        factors = tally.inflation()
        lines += [
            f"Genomic inflation: {', '.join(f'{factors[p]:.2f} ({p})' for p in _PLOTTED)}",
            "",
            tally.best.to_string(index=False, float_format="{:.3g}".format),
        ]
    return "\n".join(lines)


def _plot(table: pd.DataFrame, folder: Path) -> None:
    from fvicm_sm._report.scan_plots import plot_manhattan, plot_qq

    kinds = {"manhattan": plot_manhattan, "qq": plot_qq}
    folder.mkdir(parents=True, exist_ok=True)
    save_plots(folder, {name: partial(kinds[kind], table, p) for name, (kind, p) in _PLOTS.items()})


def _connect(address: str | None) -> Any:
    if address is None:
        return nullcontext()
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise ImportError("--scheduler needs Dask. Run: pip install 'dask[distributed]'") from None
    # Its own logs of a lost scheduler are tracebacks, and the scan says it in a line.
    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return distributed.Client(address)
    except OSError:
        raise ConnectionError(
            f"No Dask scheduler answers at '{address}'. Start one there."
        ) from None
