"""The screen's rejection rates on 100,000 null variants, and its view of a planted one."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import FORMULA, publish
from fvicm_sm import datasets, genomic_inflation, scan

N_SUBJECTS, N_VARIANTS = 2000, 100_000


def null_genotypes(n_subjects: int, n_variants: int, rng: np.random.Generator) -> np.ndarray:
    """Return independent variants with MAF from 0.05 to 0.5: (variants, subjects)."""
    genotypes = np.empty((n_variants, n_subjects), dtype=np.int8)
    for row in genotypes:
        row[:] = (rng.random((2, n_subjects)) < rng.uniform(0.05, 0.5)).sum(axis=0)
    return genotypes


def run(data: pd.DataFrame, genotypes: np.ndarray) -> pd.DataFrame:
    frame = pd.DataFrame(genotypes.T, index=data["id"].unique())
    return scan(FORMULA, data, frame, groups="id", time="visit", refit_below=0)


def rates(case: str, table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {"case": case, "test": f"`{column}`"}
        | {
            f"rate / {level:g}": f"{(table[column] <= level).mean() / level:.2f}"
            for level in (0.05, 0.001)
        }
        | {"inflation": f"{genomic_inflation(table, column):.2f}"}
        for column in ("p_effect", "p_interaction")
    ]


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    for seed, (case, off_index) in enumerate(
        {"single index": 0, "plus 0.5 (x1 - x2)²": 0.5}.items()
    ):
        data = datasets.paper_design(N_SUBJECTS, 6, maf=0, seed=seed)
        data["y"] += off_index * (data["x1"] - data["x2"]) ** 2
        genotypes = null_genotypes(N_SUBJECTS, N_VARIANTS, rng)
        rows += rates(case, run(data, genotypes))
    publish("validation.md", "scan", rows)

    effect = datasets.m1(data[["x1", "x2", "x3"]] @ datasets.BETA1)
    genotypes[0] = rng.binomial(2, 0.3, N_SUBJECTS)
    data["y"] += 0.1 * (effect - effect.mean()) * np.repeat(genotypes[0], 6)
    table = run(data, genotypes)
    planted = [
        {
            "test": f"`{name}`",
            "p-value": f"{table[name][0]:.2g}",
            "rank": f"{table[name].rank()[0]:,.0f}",
        }
        for name in ("p_main", "p_effect", "p_interaction")
    ]
    publish("validation.md", "planted", planted)


if __name__ == "__main__":
    main()
