"""How often `diagnose` flags a sound fit, how often it names a fault, and what it costs."""

import re
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.diagnosis_designs import NAMES, SOUND, Fault, Sound
from benchmarks.harness import FORMULA, Study, fit
from benchmarks.real_data import CHICAGO, FOLDER_HELP, MAVOGLURANT, METALS, REAL
from benchmarks.tables import percent, publish
from fvicm_sm import FVICM, FVICMResults
from fvicm_sm._inference.checks.diagnosis import flagged

PAGE = "studies/checks.md"
CHECKS = ("single index", "influence", "working correlation", "guard")
N_FAULTY = 200
# Each fault moves a headline by about two standard errors. Then come its check and its culprit.
FAULTS = [
    (Fault("own square", 0, 0.18), "single index", "x3"),
    (Fault("own square", 1, 0.14), "single index", "x3"),
    (Fault("own line", 0, -0.22, bend=0.2), "single index", "x3"),
    (Fault("own line", 1, 0.18, bend=0.3), "single index", "x3"),
    (Fault("wild subject", 0, 6.3), "influence", "subject '0'"),
    (Fault("wild subject", 1, 40), "influence", "subject '0'"),
    (Fault("carry-over", 0, 0.18), "working correlation", "x1"),
    (Fault("carry-over", 1, 0.25), "working correlation", "x1"),
    (Fault("guard", 1, 2), "guard", "x1"),
]
TIMES = {"wages": "xp", "pbcseq": "day", "wagepan": "year"}


def flags(design: Sound, rng: np.random.Generator) -> dict[str, Any]:
    results = fit(design.simulate(rng), design.formula, design.family)
    found = {each.check for each in flagged(results._fitted)}
    return {"is_clear": not found} | {check: check in found for check in CHECKS}


def share_of_time(design: Sound) -> float:
    """Return what the checks add to the rest of a first summary, over three data sets."""
    seconds = np.zeros(2)
    for seed in range(3):
        data = design.simulate(np.random.default_rng(seed))
        results = fit(data, design.formula, design.family)
        results._fitted.cache[flagged.compute,] = ()
        start = time.process_time()
        results.summary()
        middle = time.process_time()
        flagged.compute(results._fitted)
        seconds += middle - start, time.process_time() - middle
    return float(seconds[1] / seconds[0])


def sound_row(study: Study, name: str, design: Sound) -> dict[str, Any]:
    table = study.run(name, partial(flags, design), design.count)
    return {
        "design": name,
        "fits": design.count,
        "any flag": percent(table["is_clear"].ne(True)),
        **{check: percent(table[check]) for check in CHECKS},
        "time added": f"{100 * share_of_time(design):.0f}",
    }


def moves(fault: Fault, data: pd.DataFrame, results: FVICMResults) -> np.ndarray:
    """Return how far the fault moves some headline numbers, in their standard errors."""
    curve = f"m{fault.curve}"
    if fault.kind.startswith("own"):
        return np.divide(*mixture_errors(fault, data, results))
    ours = results.slopes(curve, per="unit")
    if fault.kind == "guard":  # at twice the standard error, an interval's ends move by two
        joint = fit(data, guard=False, degree=1, n_knots=0).slopes(curve, per="unit")
        return 2 * (ours["se"] / joint["se"] - 1).to_numpy()
    if fault.kind == "wild subject":
        without = fit(data[data["id"] != 0]).slopes(curve, per="unit")
        return ((ours["estimate"] - without["estimate"]) / without["se"]).to_numpy()
    model = FVICM.from_formula(FORMULA, data, groups="id", cov_struct="independence")
    independent = model.fit().slopes(curve, per="unit")
    return ((ours["estimate"] - independent["estimate"]) / ours["se"]).to_numpy()


def mixture_errors(fault: Fault, data: pd.DataFrame, results: FVICMResults) -> list[np.ndarray]:
    """Return the errors of the mixture's change between quartiles, and its intervals' SEs."""
    rows = []
    for ends in ((0.25, 0.5), (0.5, 0.75), (0.25, 0.75)):
        low, high = fault.curves(data[NAMES].quantile(list(ends)).to_numpy())[fault.curve]
        row = results.mixture_effect(*ends).iloc[-1 if fault.curve else 0]
        rows.append([row["estimate"] - (high - low), (row["upper"] - row["lower"]) / 2 / 1.96])
    return list(np.transpose(rows))


def outcome(fault: Fault, check: str, culprit: str, rng: np.random.Generator) -> dict[str, Any]:
    data = fault.simulate(rng)
    results = fit(data)
    found = flagged(results._fitted)
    notes = [each.note for each in found if (each.check, each.curve) == (check, fault.curve)]
    # A note gives the culprit before any other exposure.
    first = re.search(r"subject '\d+'|x\d", notes[0]) if notes else None
    return {
        "moves": moves(fault, data, results),
        "is_flagged": bool(notes),
        "is_named": first is not None and first[0] == culprit,
    }


def fault_row(study: Study, fault: Fault, check: str, culprit: str) -> dict[str, Any]:
    table = study.run(str(fault), partial(outcome, fault, check, culprit), N_FAULTY)
    move = np.abs(np.mean(table["moves"].dropna().tolist(), axis=0)).max()
    return {
        "fault": f"{fault.kind} in m{fault.curve}",
        "strength": f"{fault.strength:g}",
        "move": f"{move:.1f}",
        "flagged": percent(table["is_flagged"]),
        "with the culprit": percent(table["is_named"]),
    }


def real_rows(folder: str | None) -> list[dict[str, Any]]:
    rows = []
    sources = REAL | {"metals": METALS, "mavoglurant": MAVOGLURANT, "Chicago": CHICAGO}
    for name, source in sources.items():
        table = source.model(source.read(folder), time=TIMES.get(name)).fit().diagnose()
        found = table[table["flagged"]]
        words = [f"{row.check} of {row.curve} ({row.size:.1f})" for row in found.itertuples()]
        rows.append({"data": name, "flagged (size)": "; ".join(words) or "nothing"})
    return rows


def main() -> None:
    study = Study("diagnosis", __doc__, data=FOLDER_HELP, only=["sound", "faults", "real"])
    parts = study.arguments.only
    warnings.simplefilter("ignore")
    if "faults" in parts:
        publish(PAGE, "faults", [fault_row(study, *each) for each in FAULTS])
    if "sound" in parts:
        publish(PAGE, "sound", [sound_row(study, *each) for each in SOUND.items()])
    if "real" in parts:
        publish(PAGE, "flags", real_rows(study.arguments.data))


if __name__ == "__main__":
    main()
