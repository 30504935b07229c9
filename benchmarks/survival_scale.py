"""Times to an event at scale: a scan's tails, and time and memory beside a binary outcome's."""

import time
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import biobank_designs
from benchmarks.biobank import OURS, once
from benchmarks.harness import HERE, Study
from benchmarks.scan_designs import COMMON, RARE, draw_genotypes
from benchmarks.scan_rates import counted, rates
from benchmarks.survival import PAGE
from benchmarks.survival_designs import FORMULA, Cohort, with_times
from benchmarks.tables import publish
from fvicm_sm import scan

N_SUBJECTS, N_VARIANTS, N_OUTCOMES = 5000, 25_000, 20
TAILS = {
    "2% events": Cohort(N_SUBJECTS, events=0.02),
    "2% events, skewed exposures": Cohort(N_SUBJECTS, events=0.02, is_skewed=True),
    "60% events": Cohort(N_SUBJECTS, events=0.6),
}


@cache
def null_genotypes(frequencies: tuple[float, float], n_subjects: int = N_SUBJECTS) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    parts = np.split(rng.uniform(*frequencies, (N_VARIANTS, 1)), 50)
    calls = np.concatenate([draw_genotypes(rng, part, n_subjects) for part in parts])
    return pd.DataFrame(calls.T, copy=False)


def screen(formula: str, data: pd.DataFrame, genotypes: pd.DataFrame, **options: Any) -> Any:
    data = data.drop(columns="G").assign(id=np.arange(len(data)))
    return scan(formula, data, genotypes, groups="id", refit_below=0, min_maf=0, **options)


def no_effect(design: Cohort, frequencies: Any, rng: np.random.Generator) -> dict[str, Any]:
    return counted(screen(FORMULA, design.simulate(rng), null_genotypes(frequencies)))


def tails(study: Study) -> None:
    rows = []
    for name, design in TAILS.items():
        for frequencies in (RARE, COMMON):
            replicate = partial(no_effect, design, frequencies)
            table = study.run(f"{name} {frequencies}", replicate, N_OUTCOMES)
            label = {"outcome": name, "MAF": "{} to {}".format(*frequencies)}
            rows.append(label | rates(table, (1e-2, 1e-3, 1e-4)))
    publish(PAGE, "tails", rows)


def seconds_per_variant(formula: str, data: pd.DataFrame, **options: Any) -> float:
    genotypes = null_genotypes(COMMON, len(data))
    seconds = []
    for count in (1000, N_VARIANTS):
        start = time.process_time()
        screen(formula, data, genotypes.iloc[:, :count], **options)
        seconds.append(time.process_time() - start)
    return (seconds[1] - seconds[0]) / (N_VARIANTS - 1000)


def speed(study: Study) -> None:
    rng = np.random.default_rng(0)
    data = biobank_designs.Biobank().simulate(rng)
    eta = data.eval("0.15 * (x1 + x2 + x3) + 0.2 * age + 0.1 * sex + G * (0.2 + 0.02 * x1)")
    data = with_times(data, eta.to_numpy(), 0.05, rng)
    right = biobank_designs.FORMULA.removeprefix("y")
    _, seconds, memory = once(HERE.parent, OURS, data, f"Surv(time, event){right}", {}, True)
    binary = once(HERE.parent, OURS, data, f"event{right}", {"family": "binomial"}, True)
    rows = [
        _beside("400,000 subjects: fit and summary, s", seconds, binary[1]),
        _beside("400,000 subjects: peak memory, MB", memory, binary[2]),
    ]
    for events in (0.05, 0.6):
        data = Cohort(10_000, events=events).simulate(rng)
        ours = seconds_per_variant(FORMULA, data)
        theirs = seconds_per_variant("event ~ index(x1, x2, x3) * G", data, family="binomial")
        label = f"scan of 10,000 subjects, {events:.0%} events: µs a variant"
        rows.append(_beside(label, 1e6 * ours, 1e6 * theirs))
    publish(PAGE, "speed", rows)


def _beside(label: str, ours: float, binary: float) -> dict[str, str]:
    figures = {"time to an event": f"{ours:,.0f}", "binary": f"{binary:,.0f}"}
    return {"task": label, **figures, "ratio": f"{ours / binary:.2f}"}


PARTS = {"tails": tails, "speed": speed}


def main() -> None:
    study = Study("survival_scale", __doc__, only=list(PARTS))
    for part in study.arguments.only:
        PARTS[part](study)


if __name__ == "__main__":
    main()
