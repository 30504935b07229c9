"""The scan's effect sizes beside those of statsmodels' GEE, with a cubic main effect."""

from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import statsmodels.api as sm

from benchmarks.harness import Study
from benchmarks.scan_designs import OUTCOMES, Cohort, screen
from benchmarks.tables import publish

FAMILIES = {"gaussian": sm.families.Gaussian, "binomial": sm.families.Binomial}
TERMS = ["main", *(f"interaction[x{at}]" for at in (1, 2, 3))]


def gaps(outcome: str, frequency: float, size: float, rng: np.random.Generator) -> dict[str, Any]:
    """An allele adds `size` (1 + u / 2) to the linear predictor."""
    cohort, genotype = Cohort.draw(rng), rng.binomial(2, frequency, (2000, 1))
    data = cohort.data(outcome, size * (1 + cohort.u / 2) * genotype)
    table = screen(data, genotype.T, outcome)

    x = np.column_stack([np.ones(len(data)), data[["x1", "x2", "x3"]]])
    cubic = [x[:, list(each)].prod(axis=1) for each in combinations_with_replacement(range(4), 3)]
    added = genotype.repeat(4, axis=0) * (x - [0, *table.attrs["centre"].values()])
    full = sm.GEE(
        data["y"].to_numpy(),
        np.column_stack([added, *cubic]),
        data["id"],
        family=FAMILIES[OUTCOMES[outcome][0]](),
        cov_struct=sm.cov_struct.Exchangeable(),
    ).fit(ctol=1e-4)
    beta, se = (table.loc[0, [f"{kind}_{term}" for term in TERMS]] for kind in ("beta", "se"))
    return {
        "gap": (np.abs(beta - full.params[:4]) / full.bse[:4]).tolist(),
        "ratio": (se / full.bse[:4]).tolist(),
    }


def main() -> None:
    study, rows = Study("scan_effects", __doc__), []
    for outcome, frequency, sizes in (
        ("normal", 0.3, (0, 0.05, 0.5)),
        ("normal", 0.03, (0, 1)),
        ("20% events", 0.3, (0, 0.1, 0.7)),
        ("3% events", 0.05, (0, 1.4)),
    ):
        for size in sizes:
            cell = (outcome, frequency, size)
            found = study.run(str(cell), partial(gaps, *cell), 20)
            gap, ratio = (np.concatenate(found[name].tolist()) for name in ("gap", "ratio"))
            rows.append(
                dict(zip(("outcome", "MAF", "effect"), cell, strict=True))
                | {"mean gap": f"{100 * gap.mean():.1f}", "largest": f"{100 * gap.max():.1f}"}
                | {"ratio of standard errors": f"{np.median(ratio):.2f}"}
            )
    publish("validation.md", "scan effects", rows)


if __name__ == "__main__":
    main()
