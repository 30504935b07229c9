"""Record the tests' decisions at the 5% level, and the fits that failed."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from fvicm_sm import FVICMResults

TESTS = ("linearity", "interaction", "effect")


def rejects(test: Callable[..., Any]) -> bool:
    """Tell whether a bootstrap test with its default draws gives p <= 0.05.

    Fewer draws settle all but the close cases: the default would disagree with a probability
    below 1e-6.
    """
    for n_draws, low, high in ((399, 1 / 400, 0.15), (1999, 0.027, 0.08)):
        if not low < (pvalue := test(n_draws=n_draws).pvalue) <= high:
            return pvalue <= low
    return test().pvalue <= 0.05


def decisions(results: FVICMResults, tests: tuple[str, ...]) -> dict[str, Any]:
    row = {"converged": results.converged}
    for test in tests:
        row[test] = rejects(getattr(results, f"test_{test}"))
    if "linearity" in tests:
        row["pseudo-LRT"] = results.test_linearity(method="pseudo_lrt").pvalue <= 0.05
    return row


def failures(*tables: pd.DataFrame) -> dict[str, str]:
    table = pd.concat(tables)
    errors = table["error"].notna().sum()
    return {"not converged / errors": f"{(~table['converged']).sum() - errors} / {errors}"}
