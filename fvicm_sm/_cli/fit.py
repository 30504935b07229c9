"""The subcommand `fit`."""

import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm import FVICM, FVICMResults
from fvicm_sm._cli.common import DRAWS, MODEL, NAMESPACE, check_free, given, read_data, save_plots
from fvicm_sm._files.text import write_csv
from fvicm_sm._inference.coefficients import coefficient_table
from fvicm_sm._inference.result import read_draws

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
_FIT_PLOTS = ("curves", "loadings", "exposure_effects", "diagnostics")
_FIT_FILES = (
    "summary.txt",
    "parameters.csv",
    "tests.csv",
    "curves.csv",
    *(f"{name}.png" for name in _FIT_PLOTS),
)


def run(arguments: Namespace) -> int:
    folder, draws = arguments.output, given(arguments, DRAWS)
    read_draws(draws.get("n_draws", 1), draws.get("seed", 0))
    if folder:
        check_free(folder, _FIT_FILES, arguments.overwrite)
    model = FVICM.from_formula(
        arguments.formula, read_data(arguments), eval_env=NAMESPACE, **given(arguments, MODEL)
    )
    results = model.fit(**given(arguments, _FIT))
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
            save_plots(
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
