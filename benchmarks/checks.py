"""Do the warnings about suspect values stay quiet on real data, and what do the checks cost?"""

import cProfile
import pstats
import warnings
from pathlib import Path
from typing import Any

from benchmarks.harness import FORMULA, command
from benchmarks.real_data import FOLDER_HELP, REAL, RealData
from benchmarks.tables import publish
from fvicm_sm import datasets
from fvicm_sm.exceptions import DataWarning

CHECKS = {"suspects.py", "habits.py", "algebra.py", "row_dependence.py"}


def share_of_checks(profile: cProfile.Profile) -> float:
    """Add up the time of every call that enters the checks from outside them."""
    stats: Any = pstats.Stats(profile)
    inside = sum(
        times[3]
        for (file, _, _), (*_, callers) in stats.stats.items()
        for (caller, _, _), times in callers.items()
        if Path(file).name in CHECKS and Path(caller).name not in CHECKS
    )
    return inside / stats.total_tt


def row(name: str, source: RealData, data: Any) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        source.model(data).fit()
    messages = [str(each.message) for each in caught if each.category is DataWarning]
    with warnings.catch_warnings(), cProfile.Profile() as profile:
        warnings.simplefilter("ignore")
        for _ in range(5):
            source.model(data).fit()
    return {
        "data": name,
        "checks, % of a fit": f"{100 * share_of_checks(profile):.1f}",
        "warnings": " ".join(each.split(". ")[0] + "." for each in messages) or "none",
    }


def main() -> None:
    folder = command("checks", __doc__, data=FOLDER_HELP).parse_args().data
    rows = [row("paper", RealData("", FORMULA, "G"), datasets.paper_design(seed=0))]
    rows += [row(name, each, each.read(folder)) for name, each in REAL.items()]
    publish("performance.md", "checks", rows)


if __name__ == "__main__":
    main()
