"""The subcommands `fit` and `scan`."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm import FVICM, FVICMResults, genomic_inflation, plot_manhattan, plot_qq, scan
from fvicm_sm._files.text import TextTable, write_csv
from fvicm_sm._inference.coefficients import coefficient_table
from fvicm_sm._inference.result import read_draws
from fvicm_sm._report.style import pyplot

_MODEL = ("groups", "time", "cov_struct", "family", "offset", "exposure", "standardize")
_FIT = (
    "guard",
    "loading_test",
    "degree",
    "n_knots",
    "penalty",
    "knot_placement",
    "method",
    "cov_type",
    "maxiter",
)
_SCAN = (
    "output",
    "overwrite",
    "variant_map",
    "refit_below",
    "additive",
    "min_maf",
    "block_size",
    "encoding",
)
_DRAWS = ("n_draws", "seed")
_FIT_PLOTS = ("curves", "loadings", "exposure_effects", "diagnostics")
_FIT_FILES = (
    "summary.txt",
    "parameters.csv",
    "tests.csv",
    "curves.csv",
    *(f"{name}.png" for name in _FIT_PLOTS),
)
_SCAN_PLOTS = {
    f"{kind}_{column}.png": partial(plot, column=column)
    for kind, plot in (("manhattan", plot_manhattan), ("qq", plot_qq))
    for column in ("p_effect", "p_interaction")
}
_NAMESPACE = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}


def run_fit(arguments: Namespace) -> int:
    folder, draws = arguments.output, _given(arguments, _DRAWS)
    read_draws(draws.get("n_draws", 1), draws.get("seed", 0))
    if folder:
        _check_free(folder, _FIT_FILES, arguments.overwrite)
    model = FVICM.from_formula(
        arguments.formula, _read_data(arguments), eval_env=_NAMESPACE, **_given(arguments, _MODEL)
    )
    results = model.fit(**_given(arguments, _FIT))
    tests = _run_tests(results, draws)
    lines = [
        f"  {row.null}: statistic {row.statistic:.2f}, p = {row.pvalue:.4g}"
        for row in tests.itertuples()
    ]
    report = "\n".join(
        [str(results.summary()), "", "Bootstrap score tests of the null hypotheses", *lines]
    )
    print(report)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "summary.txt").write_text(report + "\n", encoding="utf-8")
        curves = pd.concat({name: results.curve(name) for name in results.knots}, names=["curve"])
        write_csv(
            coefficient_table(results._fitted, 0.05).reset_index(names="parameter"),
            folder / "parameters.csv",
        )
        write_csv(tests, folder / "tests.csv")
        write_csv(curves.reset_index(level="curve"), folder / "curves.csv")
        try:
            _save_plots(
                folder, {f"{name}.png": getattr(results, f"plot_{name}") for name in _FIT_PLOTS}
            )
        except ImportError as error:
            print(f"fvicm: warning: the tables are written, but no plots. {error}", file=sys.stderr)
    return 0 if results.converged else 3


def _run_tests(results: FVICMResults, draws: dict[str, Any]) -> pd.DataFrame:
    rows = []
    for curve in list(results.knots)[1:] or ["m0"]:
        for name in ("effect", "interaction", "linearity")[curve == "m0" :]:
            try:
                test = getattr(results, f"test_{name}")(curve, **draws)
                if np.isnan(test.pvalue):
                    raise ValueError(test.notes[0])
            except ValueError as error:  # as for the linearity of a binary exposure's curve
                print(f"fvicm: warning: no {name} test for {curve}. {error}", file=sys.stderr)
            else:
                rows.append((curve, name, test.null, test.statistic, test.pvalue, test.n_draws))
    return pd.DataFrame(rows, columns=["curve", "test", "null", "statistic", "pvalue", "n_draws"])


def run_scan(arguments: Namespace) -> int:
    if arguments.plots:
        _check_free(arguments.plots, _SCAN_PLOTS, arguments.overwrite)
        pyplot()
    inputs = [each for each in (arguments.data, arguments.genotypes, arguments.variant_map) if each]
    if arguments.output and arguments.output.resolve() in [each.resolve() for each in inputs]:
        raise ValueError(
            f"The output '{arguments.output}' is one of the inputs. Choose another name."
        )
    data, options = _read_data(arguments), _given(arguments, (*_MODEL, *_SCAN, *_DRAWS))
    with _connect(arguments.scheduler) as client:
        table = scan(
            arguments.formula,
            data,
            arguments.genotypes,
            client=client,
            eval_env=_NAMESPACE,
            **options,
        )
    if not arguments.output:
        write_csv(table, sys.stdout)
    print(_scan_report(table), file=sys.stdout if arguments.output else sys.stderr)
    if arguments.plots:
        arguments.plots.mkdir(parents=True, exist_ok=True)
        _save_plots(
            arguments.plots, {name: partial(plot, table) for name, plot in _SCAN_PLOTS.items()}
        )
    return 0


def _scan_report(table: pd.DataFrame) -> str:
    statuses = ", ".join(
        f"{count:,} {name}" for name, count in table["status"].value_counts().items()
    )
    lines = [
        "Subjects: {n_subjects:,} scanned, {n_without_genotypes:,} without genotypes, "
        "{n_without_data:,} without data".format(**table.attrs),
        "Rows: {n_rows:,} used, {n_rows_dropped:,} incomplete".format(**table.attrs),
        f"Variants: {statuses}; {table['mse'].count():,} refitted; "
        f"{table['n_missing'].sum():,} missing calls",
    ]
    if table["p_effect"].notna().any():
        factors = (
            f"{genomic_inflation(table, name):.2f} ({name})"
            for name in ("p_effect", "p_interaction")
        )
        best = table.nsmallest(5, "p_interaction")[["variant", "maf", "p_effect", "p_interaction"]]
        lines += [
            f"Genomic inflation: {', '.join(factors)}",
            "",
            best.to_string(index=False, float_format="{:.3g}".format),
        ]
    return "\n".join(lines)


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _read_data(arguments: Namespace) -> pd.DataFrame:
    table = TextTable.open(arguments.data, arguments.groups, arguments.encoding, arguments.decimal)
    return table.frame(as_text=[arguments.groups])


def _connect(address: str | None) -> Any:
    if address is None:
        return nullcontext()
    try:
        return import_module("distributed").Client(address)
    except ImportError:
        raise ImportError("--scheduler needs Dask. Run: pip install 'dask[distributed]'") from None


def _check_free(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"'{folder}' is a file. Name a folder.")
    for name in names:
        if (folder / name).exists() and not overwrite:
            raise FileExistsError(
                f"'{folder / name}' exists. Choose another folder, or pass --overwrite."
            )


def _save_plots(folder: Path, plots: dict[str, Callable[[], Any]]) -> None:
    pyplot().switch_backend("agg")
    for name, plot in plots.items():
        figure = plot()
        figure.savefig(folder / name, dpi=200)
        pyplot().close(figure)
