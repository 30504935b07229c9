"""Power at 5e-8 with one row a subject, beside plink2's on the same data."""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Study
from benchmarks.scan_designs import (
    OUTCOMES,
    Cohort,
    exposure_names,
    named,
    plink2_command,
    screen,
    write_bed,
)
from benchmarks.scan_rates import GENOME_WIDE, PAGE
from benchmarks.tables import percent, publish

N_DATA_SETS = 400
TESTS = ("p_effect", "p_interaction")


@dataclass(frozen=True)
class Planted:
    """An allele adds `level` + `slope` u + `bend` (u^2 - 1), where u has these `loadings`."""

    frequency: float = 0.3
    level: float = 0
    slope: float = 0
    bend: float = 0
    loadings: tuple[float, ...] = (0.8, 0.6, 0)
    outcome: str = "normal"
    n_subjects: int = 2000

    def simulate(self, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
        cohort = Cohort.draw(rng, self.n_subjects, 1, len(self.loadings))
        genotype = rng.binomial(2, self.frequency, (self.n_subjects, 1))
        u = cohort.index(self.loadings)
        effect = self.level + self.slope * u + self.bend * (u**2 - 1)
        return cohort.data(self.outcome, effect * genotype), genotype.T

    def __call__(self, rng: np.random.Generator) -> dict[str, Any]:
        data, genotype = self.simulate(rng)
        theirs = plink2(named(data), genotype, OUTCOMES[self.outcome][0] == "binomial")
        return screen(data, genotype, self.outcome).loc[0, list(TESTS)].to_dict() | theirs


CELLS = {
    "a line in two of 3 exposures": Planted(slope=0.23),
    "the same, MAF 0.1": Planted(0.1, slope=0.36),
    "a line in one of 3": Planted(slope=0.23, loadings=(1, 0, 0)),
    "a line in two of 3, opposite signs": Planted(slope=0.23, loadings=(0.8, -0.6, 0)),
    "a U in two of 3": Planted(bend=0.21),
    "a line in all of 14": Planted(slope=0.23, loadings=(1,) * 14),
    "a line in two of 14": Planted(slope=0.28, loadings=(0.8, 0.6, *(0,) * 12)),
    "a U in all of 14": Planted(bend=0.18, loadings=(1,) * 14),
    "MAF 0.02, 3% events, 10,000 subjects": Planted(
        0.02, 0.3, 1.1, outcome="3% events", n_subjects=10_000
    ),
}


def plink2(data: pd.DataFrame, genotype: np.ndarray, is_binary: bool) -> dict[str, float]:
    """Return its joint tests of G with its interactions, and of those alone."""
    pvalues, count = {}, len(exposure_names(data))
    interactions = f"{count + 2}-{2 * count + 1}"
    with tempfile.TemporaryDirectory() as scratch:
        write_bed(prefix := Path(scratch) / "one", genotype)
        command = plink2_command(prefix, data, is_binary)
        for test, terms in zip(TESTS, (f"1,{interactions}", interactions), strict=True):
            subprocess.run([*map(str, command), "--tests", terms], check=True, capture_output=True)
            table = pd.read_csv(next(Path(scratch).glob("one.y.glm.*")), sep="\t")
            pvalues[f"plink2 {test}"] = table["P"].iloc[-1]
    return pvalues


def main() -> None:
    study, rows = Study("scan_power", __doc__), []
    for name, cell in CELLS.items():
        found = study.run(name, cell, N_DATA_SETS)
        rates = {
            f"`{test}`": "{} ({})".format(
                *(percent(found[each] <= GENOME_WIDE) for each in (test, f"plink2 {test}"))
            )
            for test in TESTS
        }
        rows.append({"planted": name} | rates)
    publish(PAGE, "scan power", rows)


if __name__ == "__main__":
    main()
