"""Record a fit's loadings, and summarise them over replicates."""

from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm import FVICMResults, datasets

TRUTH = np.concatenate([datasets.BETA0, datasets.BETA1])


def record(results: FVICMResults) -> dict[str, Any]:
    loadings = results.loadings
    return {
        "converged": results.converged,
        **{name: loadings[name].tolist() for name in ("estimate", "se", "lower", "upper")},
        "wald": (loadings["test"] == "wald").all(),
    }


def loading_statistics(table: pd.DataFrame, truth: np.ndarray = TRUTH) -> pd.DataFrame:
    """Summarise each loading. Fits that did not converge stay in; an error counts as a miss."""
    estimate, se, lower, upper = (
        np.array(table[name].dropna().tolist())[:, : len(truth)]
        for name in ("estimate", "se", "lower", "upper")
    )
    covers = (lower <= truth) & (truth <= upper)
    columns = {"bias": estimate.mean(0) - truth, "sd": estimate.std(0, ddof=1), "se": se.mean(0)}
    return pd.DataFrame(columns | {"coverage": 100 * covers.sum(0) / len(table)})
