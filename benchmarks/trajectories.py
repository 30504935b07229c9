"""Trajectories, y ~ index(a, b, c) * G * t, beside a linear GEE with the same products."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Study
from benchmarks.linear_gee import LinearGEE
from benchmarks.mixtures import beside, covers, ratio, shares
from benchmarks.rejections import rejects
from benchmarks.tables import publish, span
from benchmarks.trajectory_designs import FORMULA, LAST_TIME, NAMES, Growth
from fvicm_sm import FVICM

N_DATA_SETS = 500
CASES = {
    "none": Growth(),
    "quadratic": Growth("quadratic"),
    "jagged": Growth("jagged"),
    "quadratic; G follows a": Growth("quadratic", is_confounded=True),
    "jagged; G follows a": Growth("jagged", is_confounded=True),
    "jagged; G follows a, and carriers leave early": Growth(
        "jagged", is_confounded=True, leave_early=True
    ),
    "quadratic; exposures change": Growth("quadratic", exposures_change=True),
    "quadratic; 150 subjects": Growth("quadratic", n_subjects=150),
    "none; m3 is a line": Growth(strength=0.12),
}


def linear_gee(data: pd.DataFrame) -> LinearGEE:
    """Fit a line in the exposures times each of 1, t, G and G t."""
    lines = np.column_stack([np.ones(len(data)), data[NAMES]])
    multipliers = (data.eval(each).to_numpy()[:, None] for each in ("t**0", "t", "G", "G * t"))
    columns = np.hstack([lines * each for each in multipliers])
    return LinearGEE.fit(data["y"].to_numpy(), columns, data["id"].to_numpy())


def replicate(design: Growth, rng: np.random.Generator) -> dict[str, Any]:
    data = design.simulate(rng)
    results = FVICM.from_formula(FORMULA, data, groups="id", time="t").fit()
    gee, medians = linear_gee(data), data[NAMES].median().to_numpy()
    slopes = results.slopes("G:t", per="unit").loc[NAMES]
    theirs = gee.part(slice(-3, None))
    margins = 1.96 * np.sqrt(theirs.covariance.diagonal())
    row = {
        "rejects": [
            rejects(partial(results.test_interaction, "G:t")),
            theirs.wald_pvalue() <= 0.05,
        ],
        "slopes": [
            covers(slopes, design.rate_slopes),
            np.abs(theirs.params - design.rate_slopes) <= margins,
        ],
        "widths": [(slopes["upper"] - slopes["lower"]).mean(), 2 * margins.mean()],
        "converged": results.converged,
    }
    for name, t in (("first", 0.0), ("last", LAST_TIME)):
        truth = design.effect(medians, t)
        value, se, _ = gee.part(slice(-8, None)).contrast(np.kron([1, t], [1, *medians]))
        row[name] = [covers(results.effect({"t": t}), truth)[0], abs(value - truth) <= 1.96 * se]
    return row


def main() -> None:
    study, rows = Study("trajectories", __doc__), []
    for name, design in CASES.items():
        table = study.run(name, partial(replicate, design), N_DATA_SETS)
        ours, theirs = shares(table, "slopes")
        rows.append(
            {
                "misfit of the rate": name,
                "m3's test rejects": beside(shares(table, "rejects")),
                "m3's slopes cover": f"{span(ours, 1)} ({theirs.min():.1f})",
                "width ratio": ratio(table, "widths", np.median),
                "effect of G covers, t = 0": beside(shares(table, "first")),
                "at t = 4": beside(shares(table, "last")),
            }
        )
    publish("studies/terms.md", "trajectories", rows)


if __name__ == "__main__":
    main()
