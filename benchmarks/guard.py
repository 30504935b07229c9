"""The guarded fit beside the joint one: when m0 is wrong, when it is right, and on real data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.coverage import loading_statistics, record, span
from benchmarks.harness import JOINT, Study, fit, percent, publish
from benchmarks.real_data import FOLDER_HELP, REAL, RealData
from fvicm_sm import FVICMResults, datasets

COUNT = 500
FITS: dict[str, dict[str, Any]] = {"guarded": {}, "joint": JOINT}


def quadratic(x: np.ndarray) -> np.ndarray:
    return (x[:, 0] - x[:, 1]) ** 2 + x[:, 0] * x[:, 2]


def jagged(x: np.ndarray) -> np.ndarray:
    return 0.5 * np.sin(6 * x[:, 0] * x[:, 2]) + np.abs(x[:, 0] - x[:, 1]) + 0.3 * (x[:, 1] > 0.6)


@dataclass(frozen=True)
class Case:
    """A design, with `misfit` added to its main effect.

    With a `confounding` slope, G is binary and its log odds rise with x1 + x2: with the
    subject's mean, or with the visit's own if G `changes`.
    """

    design: str = "paper"
    n_subjects: int = 200
    maf: float = 0.3
    misfit: Callable[[np.ndarray], np.ndarray] | None = None
    confounding: float | None = None
    centre: float = 0.0
    changes: bool = False
    family: str = "gaussian"
    n_exposures: int = 3
    second_modifier: bool = False

    @property
    def loadings(self) -> np.ndarray:
        """beta0 and beta1. More exposures repeat the paper's, every second one negative."""
        both = np.array([np.resize(b, self.n_exposures) for b in (datasets.BETA0, datasets.BETA1)])
        both[1, 3::2] *= -1
        return both / np.linalg.norm(both, axis=1, keepdims=True)

    def simulate(self, rng: np.random.Generator) -> tuple[pd.DataFrame, str, float]:
        """Return the data, its formula, and what to add to m1's index to get the paper's."""
        simulate = getattr(datasets, f"{self.design}_design")
        data = simulate(self.n_subjects, maf=self.maf, seed=rng)
        x, modifier = data[["x1", "x2", "x3"]].to_numpy(), data["G"].to_numpy()
        noise = data["y"] - datasets.m0(x @ datasets.BETA0)
        noise -= datasets.m1(x @ datasets.BETA1) * modifier
        x = np.hstack([x, rng.uniform(size=(len(x), self.n_exposures - 3))])
        subject, names = data["id"].to_numpy() - 1, [f"x{at + 1}" for at in range(x.shape[1])]
        if self.confounding is not None:
            total = pd.Series(x[:, 0] + x[:, 1])
            total = total if self.changes else total.groupby(subject).transform("mean")
            draws = rng.uniform(size=len(x))[slice(None) if self.changes else subject]
            modifier = 1 * (draws < special.expit(self.confounding * (total - self.centre)))
        # Whatever the exposures, both indices keep the paper's mean and spread.
        shifts = np.array([datasets.BETA0.sum(), datasets.BETA1.sum()]) - self.loadings.sum(axis=1)
        u0, u1 = (x @ self.loadings.T + shifts / 2).T
        eta = datasets.m0(u0) + datasets.m1(u1) * modifier + (self.misfit(x) if self.misfit else 0)
        formula = f"y ~ index({', '.join(names)}) * G"
        if self.second_modifier:
            data["H"] = rng.normal(2 + modifier, 1)
            eta, formula = eta + (u0 - 1) ** 2 * data["H"], f"{formula[:-1]}(G + H)"
        ranks = stats.norm.cdf(noise / np.sqrt(0.1))
        outcomes = {
            "gaussian": lambda: eta + noise,
            "poisson": lambda: stats.poisson.ppf(ranks, np.exp(eta)),
            "binomial": lambda: ranks < special.expit(eta),
        }
        data[names], data["G"], data["y"] = x, modifier, outcomes[self.family]()
        return data, formula, shifts[1] / 2


PLAIN, WRONG = Case(), Case(misfit=quadratic)
WRONG_MAIN = {
    "nothing added": PLAIN,
    "quadratic": WRONG,
    "jagged": Case(misfit=jagged),
    "quadratic; G's log odds are x1 + x2": replace(WRONG, confounding=1),
    "jagged; G's log odds are 8 (x1 + x2 - 1)": Case(misfit=jagged, confounding=8, centre=1),
    "jagged; G changes, log odds 2 (x1 + x2 - 1)": Case(
        misfit=jagged, confounding=2, centre=1, changes=True
    ),
    "quadratic; a second modifier": replace(WRONG, second_modifier=True),
    "quadratic; Poisson": replace(WRONG, family="poisson"),
    "jagged; Poisson": Case(misfit=jagged, family="poisson"),
    "quadratic; binary, 500 subjects": replace(WRONG, family="binomial", n_subjects=500),
    "quadratic; 8 exposures": replace(WRONG, n_exposures=8),
    "jagged; dose design": Case("dose", 163, misfit=jagged),
}
RIGHT_MAIN = {
    "paper": PLAIN,
    "paper, MAF 0.1": Case(maf=0.1),
    "dose": Case("dose", 163),
    "dose, MAF 0.14": Case("dose", 163, 0.14),
}


def replicate(case: Case, rng: np.random.Generator) -> dict[str, Any]:
    data, formula, shift = case.simulate(rng)
    index = data.filter(regex=r"^x\d") @ case.loadings[1]
    grid, row = np.linspace(*index.quantile([0.05, 0.95]), 50), {}
    for name, options in FITS.items():
        results = fit(data, formula, case.family, **options)
        band, truth = results.curve("m1", grid), datasets.m1(grid + shift)
        outcome = record(results) | {"band": np.mean((band.lower < truth) & (truth < band.upper))}
        row |= {f"{name} {key}": value for key, value in outcome.items()}
    return row


def summarise(
    table: pd.DataFrame, case: Case, name: str
) -> tuple[pd.DataFrame, float, pd.DataFrame]:
    """Return one fit's replicates, its RMSE of beta1, and its statistics for beta0 and beta1."""
    own = table.filter(regex=f"^{name} ").rename(columns=lambda key: key.split()[1])
    statistics = loading_statistics(own, case.loadings.ravel())
    last = statistics.iloc[case.n_exposures :]
    return own, float(np.sqrt(np.mean(last["bias"] ** 2 + last["sd"] ** 2))), statistics


def wrong_main_row(table: pd.DataFrame, case: Case) -> dict[str, str]:
    cells: dict[str, list[str]] = {}
    for name in FITS:
        own, rmse, statistics = summarise(table, case, name)
        values = {
            "RMSE of beta1": f"{rmse:.4f}",
            "its intervals cover, %": span(statistics["coverage"][case.n_exposures :], 1),
            "m1's band covers, %": f"{100 * own['band'].fillna(0).mean():.1f}",
            "converged, %": percent(own["converged"]),
        }
        for key, value in values.items():
            cells.setdefault(key, []).append(value)
    return {key: "{} ({})".format(*pair) for key, pair in cells.items()}


def right_main_row(table: pd.DataFrame, case: Case) -> dict[str, str]:
    (own, guarded, statistics), (_, joint, _) = (summarise(table, case, name) for name in FITS)
    return {
        "RMSE of beta1": f"{guarded:.4f} ({joint:.4f})",
        "ratio": f"{guarded / joint:.2f}",
        "all six intervals cover, %": span(statistics["coverage"], 1),
        "converged, %": percent(own["converged"]),
    }


def recoding_changes(source: RealData, folder: str | None, options: dict[str, Any]) -> np.ndarray:
    """Return the largest change in beta1, in its p-values, and in m1 apart from its sign."""

    def reported(results: FVICMResults) -> list[pd.Series]:
        loadings = (each.filter(like="beta1") for each in (results.params, results.pvalues))
        return [*loadings, results.curve()["estimate"]]

    data, changes = source.read(folder), []
    original = reported(source.model(data).fit(**options))
    for top in (1, 2):
        recoded = data.assign(**{source.modifier: top - data[source.modifier]})
        pairs = zip(original, reported(source.model(recoded).fit(**options)), strict=True)
        signs = (1, 1, -1)
        changes.append([(a - s * b).abs().max() for (a, b), s in zip(pairs, signs, strict=True)])
    return np.max(changes, axis=0)


def main() -> None:
    study = Study("guard", __doc__, data=FOLDER_HELP)
    for title, cases, describe in (
        ("wrong main", WRONG_MAIN, wrong_main_row),
        ("right main", RIGHT_MAIN, right_main_row),
    ):
        rows = [
            {"case": name} | describe(study.run(name, partial(replicate, case), COUNT), case)
            for name, case in cases.items()
        ]
        publish("validation.md", title, rows)

    rows = []
    for name, source in REAL.items():
        changes = [recoding_changes(source, study.arguments.data, each) for each in FITS.values()]
        columns = zip(("beta1", "its p-values", "m1, but for its sign"), *changes, strict=True)
        rows.append({"data": name} | {key: f"{a:.0e} ({b:.2g})" for key, a, b in columns})
    publish("validation.md", "recoding", rows)


if __name__ == "__main__":
    main()
