"""Compare our mixed model and pseudo-LRT with those of nlme, lme4 and RLRsim."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm import FVICMResults
from fvicm_sm._inference.mixed_model.model import MixedModel, MixedModelResults
from fvicm_sm._inference.mixed_model.pseudo_lrt import reduced_test
from fvicm_sm._inference.result import read_draws
from fvicm_sm._limits import one_of
from fvicm_sm._typing import Floats
from r_bridge import _session

LOGLIK_TOLERANCE = 1e-4
_MONTE_CARLO_ERRORS = 4

# A quantity, our value, R's value and the tolerance.
Comparison = tuple[str, float, float, float]


@dataclass(frozen=True, repr=False)
class ValidationReport:
    """The outcome of `cross_validate`.

    Attributes
    ----------
    table : DataFrame
        `engine`, `quantity`, `ours`, `R`, `difference`, `tolerance` and `passed`. Of a
        long vector it shows the element that differs most.
    versions : dict
        Those of R and its packages.
    notes : tuple of str
        Where R failed, or either side stopped at a worse likelihood.
    """

    table: pd.DataFrame
    versions: dict[str, str]
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether R gave every quantity, and each within its tolerance."""
        return bool(self.table["passed"].all())

    def __repr__(self) -> str:
        versions = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        formats = dict.fromkeys(["difference", "tolerance"], "{:.1e}".format)
        table = self.table.to_string(index=False, float_format="{:.7g}".format, formatters=formats)
        verdict = "PASSED" if self.passed else "FAILED"
        agreed = f"{self.table['passed'].sum()} of {len(self.table)} quantities agree"
        return "\n".join([f"{verdict}: {agreed} ({versions})", table, *self.notes])


def cross_validate(
    results: FVICMResults,
    *,
    curve: str = "m1",
    engines: Sequence[str] = ("nlme", "lme4"),
    degree: int | None = None,
    n_knots: int | None = None,
    n_draws: int = 20_000,
    seed: int = 0,
) -> ValidationReport:
    """Refit the mixed model of a Gaussian fit in R, and compare the two sides.

    R receives the outcome and the design matrices, and none of our estimates.

    Parameters
    ----------
    results : FVICMResults
    curve : str
        The curve whose pseudo-LRT is compared.
    engines : sequence of {"nlme", "lme4"}
    degree, n_knots : int, optional
        As in `FVICMResults.to_mixed_model`.
    n_draws, seed : int
        For each side's simulation of the null distribution.

    Returns
    -------
    ValidationReport

    Raises
    ------
    RUnavailableError
        If R, rpy2 or one of the R packages is missing.
    """
    engines = [engines] if isinstance(engines, str) else list(engines)
    for engine in engines or [""]:
        one_of("Each engine", engine, ("nlme", "lme4"))
    n_draws, seed = read_draws(n_draws, seed)
    curve = f"m{results._encoder.position(curve)}"
    model = results.to_mixed_model(degree, n_knots)
    _session.require([*engines, "RLRsim"])
    inputs = r_inputs(model, curve) | {"n_draws": n_draws, "seed": seed % 2**31}
    answers = {engine: _run(engine, inputs) for engine in [*engines, "RLRsim"]}

    ours = model.fit()
    test = reduced_test(ours, curve)
    rows = []
    notes = []
    for engine, theirs in answers.items():
        if "error" in theirs:
            notes.append(f"{engine} failed: {theirs['error'][0]}")
            comparisons: Iterator[Comparison] = iter([("fit", np.nan, np.nan, np.nan)])
        elif engine == "RLRsim":
            draws = np.concatenate(list(test.simulate(n_draws, seed)))
            statistics = [each["statistic"][0] for each in answers.values() if "statistic" in each]
            comparisons = _compare_nulls(test.statistic, draws, statistics, theirs["draws"])
        else:
            comparisons = _compare_fits(ours, curve, test.statistic, theirs)
            if abs(gap := ours.llf - theirs["loglik"][0]) > LOGLIK_TOLERANCE:
                loser = f"{engine}'s optimiser" if gap > 0 else f"Our optimiser, beside {engine},"
                notes.append(f"{loser} stopped at a worse likelihood, by {abs(gap):.3g}.")
        rows += [(engine, *comparison) for comparison in comparisons]

    table = pd.DataFrame(rows, columns=["engine", "quantity", "ours", "R", "tolerance"])
    table.insert(4, "difference", table["ours"] - table["R"])
    table["passed"] = table["difference"].abs() <= table["tolerance"]
    versions = {engine: theirs["version"][0] for engine, theirs in answers.items()}
    return ValidationReport(table, {"R": answers["RLRsim"]["r"][0]} | versions, tuple(notes))


def r_inputs(model: MixedModel, curve: str) -> dict[str, Any]:
    """Return all that R is told about the model. Positions count from 1."""
    return {
        "y": model.endog.to_numpy(),
        "X": model.exog.to_numpy(),
        "Z": {name: block.to_numpy() for name, block in model.exog_random.items()},
        "groups": pd.factorize(model.groups)[0] + 1,
        "curve": list(model.exog_random).index(curve) + 1,
        "tested": model.exog.columns.isin(model.nonlinear[curve]),
    }


def _run(engine: str, inputs: dict[str, Any]) -> dict[str, Any]:
    return _session.call("mixed_models.R", "run", engine, _session.send(inputs))


def _compare_fits(
    ours: MixedModelResults, curve: str, statistic: float, theirs: dict[str, Any]
) -> Iterator[Comparison]:
    yield "log-likelihood", ours.llf, theirs["loglik"][0], LOGLIK_TOLERANCE
    for at, (name, se) in enumerate(zip(ours.fe_params.index, theirs["se"], strict=True)):
        yield f"fixed effect {name}", ours.fe_params.iloc[at], theirs["fixed"][at], 0.01 * se
        yield f"standard error {name}", ours.bse_fe.iloc[at], se, 0.01 * se

    # A few knots say little about their variance, and near zero a relative tolerance
    # means nothing. The floors are values that the likelihood can hardly tell from zero.
    model = ours.model
    residual = theirs["variances"][-1]
    floors = {
        name: 0.01 * residual / np.sum(z.to_numpy() ** 2) for name, z in model.exog_random.items()
    }
    for (name, value), their in zip(ours.variances.items(), theirs["variances"], strict=True):
        tolerance = (
            0.02 * their + floors[name] if name in floors else 1e-3 * their + 1e-5 * residual
        )
        yield f"variance {name}", value, their, tolerance
    effects = ours.random_effects | {
        "subject": ours.random_effects["subject"].loc[model.groups.unique()]
    }
    for (name, values), their in zip(effects.items(), theirs["effects"], strict=True):
        floor = 0.1 * np.sqrt(floors.get(name, 1e-6 * residual))
        yield _worst(f"BLUP {name}", values.to_numpy(), their, 0.01 * np.abs(their).max() + floor)
    removed = np.abs(model.endog.to_numpy() - theirs["pseudo"]).max()
    pseudo = ours.pseudo_outcome(curve).to_numpy()
    yield _worst("pseudo-outcome", pseudo, theirs["pseudo"], 1e-3 * (removed + np.sqrt(residual)))
    yield (
        "pseudo-LRT statistic",
        statistic,
        theirs["statistic"][0],
        1e-3 * (1 + theirs["statistic"][0]),
    )


def _worst(quantity: str, ours: Floats, theirs: Floats, tolerance: float) -> Comparison:
    at = np.abs(ours - theirs).argmax()
    return quantity, ours[at], theirs[at], tolerance


def _compare_nulls(
    statistic: float, ours: Floats, their_statistics: Sequence[float], theirs: Floats
) -> Iterator[Comparison]:
    levels = {
        f"null P(LRT >= {level:.3g})": (level, level)
        for level in np.quantile(theirs, [0.5, 0.9, 0.95, 0.99])
    }
    levels["p-value"] = (statistic, their_statistics[0] if their_statistics else np.nan)
    for quantity, pair in levels.items():
        first, second = (
            (1 + np.sum(draws >= level)) / (1 + len(draws)) if np.isfinite(level) else np.nan
            for draws, level in zip((ours, theirs), pair, strict=True)
        )
        pooled = (first + second) / 2
        yield (
            quantity,
            first,
            second,
            _MONTE_CARLO_ERRORS * np.sqrt(2 * pooled * (1 - pooled) / len(ours)),
        )
