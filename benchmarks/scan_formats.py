"""CPU time and peak memory of `fvicm scan` on one set of dosages in each format."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import FORMULA
from benchmarks.scan_designs import Cohort, named
from benchmarks.tables import publish
from benchmarks.timing import FVICM, measure

N_SUBJECTS, SIZES, REPEATS = 20_000, (2_000, 8_000), 3
# How plink2 writes each format, and the library's own way to read every dosage.
FORMATS = {
    ".bed": ("--make-bed", ""),
    ".pgen": ("--make-pgen", ""),
    ".bgen": (
        "--export bgen-1.2 bits=8",
        "import bgen, sys\nfor each in bgen.BgenReader(sys.argv[1]): each.alt_dosage",
    ),
    ".bcf": (
        "--export bcf vcf-dosage=DS-force",
        "import cyvcf2, sys\nfor each in cyvcf2.VCF(sys.argv[1]): each.format('DS')",
    ),
}


def plink2(*arguments: object) -> None:
    words = " ".join(map(str, arguments)).split()
    subprocess.run(
        ["plink2", "--memory", "4000", "--seed", "1", *words], check=True, capture_output=True
    )


def main() -> None:
    data = named(Cohort.draw(np.random.default_rng(0), N_SUBJECTS).data())
    found: dict[str, list[tuple[float, float, float]]] = {ending: [] for ending in FORMATS}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        data.assign(id=data["id"].str.replace("s", "per")).to_csv(folder / "data.csv")
        for count in SIZES:
            plink2("--dummy", N_SUBJECTS, count, "dosage-freq=0.1 --out", folder / "source")
            for ending, (export, reader) in FORMATS.items():
                plink2("--pfile", folder / "source", export, "--out", folder / "g")
                scan = [FVICM, "scan", folder / "data.csv", FORMULA, path := folder / f"g{ending}"]
                scan += ["--groups", "id", "--refit-below", 0, "-o", folder / "out", "--overwrite"]
                reading = (
                    measure([sys.executable, "-c", reader, path], REPEATS)[0] if reader else np.nan
                )
                found[ending].append((*measure(scan, REPEATS), reading))
    rows = []
    for ending, (small, large) in found.items():
        scan_ms, _, reading_ms = 1000 * np.subtract(large, small) / np.ptp(SIZES)
        rows.append(
            {
                "format": f"`{ending}`",
                "scan, ms a variant": f"{scan_ms:.2f}",
                "its library's reading alone": "" if np.isnan(reading_ms) else f"{reading_ms:.2f}",
                "peak memory, MB": f"{small[1]:,.0f} and {large[1]:,.0f}",
            }
        )
    publish("performance.md", "formats", rows)


if __name__ == "__main__":
    main()
