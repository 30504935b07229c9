"""Power at 5e-8 with one row a subject, beside the first release and plink2, on the same data."""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import FORMULA, HERE
from benchmarks.releases import FIRST, checked_out, worker
from benchmarks.scan_designs import OUTCOMES, Cohort, named, plink2_command, write_bed
from benchmarks.tables import publish

N_DATA_SETS = 400
SCANNER = """
import warnings
from fvicm_sm import scan
warnings.simplefilter("ignore")
def answer(task):
    *inputs, more = task
    table = scan(*inputs, groups="id", refit_below=0, **more)
    return table.loc[0, ["p_effect", "p_interaction"]].tolist()
"""


@dataclass(frozen=True)
class Planted:
    """An allele adds `level` + `slope` u + `bend` (u^2 - 1) to the linear predictor."""

    n_subjects: int
    frequency: float
    outcome: str = "normal"
    level: float = 0
    slope: float = 0
    bend: float = 0

    def simulate(self, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
        cohort = Cohort.draw(rng, self.n_subjects, 1)
        genotype = rng.binomial(2, self.frequency, (self.n_subjects, 1))
        effect = self.level + self.slope * cohort.u + self.bend * (cohort.u**2 - 1)
        return named(cohort.data(self.outcome, effect * genotype)), genotype


CELLS = {
    "linear, MAF 0.3": Planted(2000, 0.3, slope=0.23),
    "linear, MAF 0.1": Planted(2000, 0.1, slope=0.36),
    "U-shaped, MAF 0.3": Planted(2000, 0.3, bend=0.21),
    "MAF 0.02, 3% events, 10,000 subjects": Planted(10_000, 0.02, "3% events", 0.3, 1.1),
}


def plink2(data: pd.DataFrame, genotype: np.ndarray, is_binary: bool) -> list[float]:
    """Return its joint tests of G with its three interactions, and of those alone."""
    pvalues = []
    with tempfile.TemporaryDirectory() as scratch:
        write_bed(prefix := Path(scratch) / "one", genotype.T)
        command = plink2_command(prefix, data, is_binary)
        for terms in ("1,5-7", "5-7"):
            subprocess.run([*map(str, command), "--tests", terms], check=True, capture_output=True)
            table = pd.read_csv(next(Path(scratch).glob("one.y.glm.*")), sep="\t")
            pvalues.append(table["P"].iloc[-1])
    return pvalues


def power(name: str, cell: Planted, release: Path) -> list[dict[str, Any]]:
    samples = [cell.simulate(np.random.default_rng(seed)) for seed in range(N_DATA_SETS)]
    family = OUTCOMES[cell.outcome][0]
    tasks = [
        (FORMULA, data, pd.DataFrame(genotype, data["id"]), {"family": family})
        for data, genotype in samples
    ]
    found = {}
    for who, folder in (("ours", HERE.parent), ("first release", release)):
        with worker(folder, SCANNER) as answer:
            found[who] = list(map(answer, tasks))
    found["plink2"] = [plink2(*sample, family == "binomial") for sample in samples]
    rates = {who: 100 * np.mean(np.array(each) <= 5e-8, axis=0) for who, each in found.items()}
    return [
        {"planted": name, "test": test} | {who: f"{rate[at]:.1f}" for who, rate in rates.items()}
        for at, test in enumerate(("`p_effect`", "`p_interaction`"))
    ]


def main() -> None:
    with checked_out(FIRST) as release:
        rows = [row for cell in CELLS.items() for row in power(*cell, release)]
    publish("validation.md", "scan power", rows)


if __name__ == "__main__":
    main()
