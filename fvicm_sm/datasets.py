"""Simulated data: the paper's design, and one shaped like its dose-response study."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fvicm_sm._limits import one_of, whole_number
from fvicm_sm._typing import Floats

Seed = int | np.random.Generator | None

__all__ = ["BETA0", "BETA1", "dose_design", "dose_response", "m0", "m1", "paper_design"]

BETA0 = np.sqrt(np.array([5.0, 4.0, 4.0]) / 13)
BETA1 = np.full(3, 1 / np.sqrt(3))
BETA0.flags.writeable = BETA1.flags.writeable = False

_DOSES = np.array([0.0, 5, 10, 20, 30, 40])
_ERRORS = ("exchangeable", "ar1", "independence")


def m0(u: ArrayLike) -> Floats:
    """Return the designs' true main curve, cos(pi u).

    Parameters
    ----------
    u : array_like
        The index, x @ BETA0.

    Returns
    -------
    ndarray
    """
    return np.cos(np.pi * np.asarray(u))


def m1(u: ArrayLike, tau: float = 1.0) -> Floats:
    """Return the designs' true effect of G.

    Parameters
    ----------
    u : array_like
        The index, x @ BETA1.
    tau : float
        0 gives the line 0.3 + u, and 1 the paper's half sine over the central 90% of u.

    Returns
    -------
    ndarray
    """
    u = np.asarray(u)
    reach = 1.645 / np.sqrt(12)
    sine = np.sin(np.pi * (u - np.sqrt(3) / 2 + reach) / (2 * reach))
    return (1 - tau) * (0.3 + u) + tau * sine


def paper_design(
    n_subjects: int = 200,
    n_visits: int = 10,
    *,
    maf: float = 0.3,
    rho: float = 0.5,
    tau: float = 1.0,
    errors: str = "exchangeable",
    seed: Seed = 0,
) -> pd.DataFrame:
    """Simulate the paper's design: three U(0, 1) exposures, drawn afresh at each visit.

    Parameters
    ----------
    n_subjects, n_visits : int
    maf : float
        The minor allele frequency of G, in Hardy-Weinberg equilibrium.
    rho : float
        The correlation of a subject's errors, which are normal with variance 0.1.
    tau : float
        How far `m1` is from a straight line.
    errors : {"exchangeable", "ar1", "independence"}
    seed : int or numpy.random.Generator

    Returns
    -------
    DataFrame
        `id`, `visit`, `y`, `x1`, `x2`, `x3` and `G`.
    """
    rng = np.random.default_rng(seed)
    exposures = rng.uniform(size=(*_size(n_subjects, n_visits), 3))
    return _simulate(rng, exposures=exposures, maf=maf, rho=rho, tau=tau, errors=errors)


def dose_design(
    n_subjects: int = 163,
    n_visits: int = 6,
    *,
    maf: float = 0.3,
    rho: float = 0.5,
    tau: float = 1.0,
    errors: str = "exchangeable",
    seed: Seed = 0,
) -> pd.DataFrame:
    """Simulate a dose study: x1 rises alike for all, and x2 and x3 are fixed in a subject.

    x1 is (0, 5, 10, 20, 30, 40) / 40, interpolated for other numbers of visits. The
    parameters and the result are those of `paper_design`.
    """
    rng = np.random.default_rng(seed)
    exposures = np.empty((*_size(n_subjects, n_visits), 3))
    exposures[..., 0] = np.interp(np.linspace(0, 5, n_visits), np.arange(6), _DOSES / 40)
    exposures[..., 1:] = rng.uniform(size=(n_subjects, 1, 2))
    return _simulate(rng, exposures=exposures, maf=maf, rho=rho, tau=tau, errors=errors)


def dose_response(seed: Seed = 0) -> pd.DataFrame:
    """Simulate blood pressure under rising doses of a drug: `dose_design` in natural units.

    Parameters
    ----------
    seed : int or numpy.random.Generator

    Returns
    -------
    DataFrame
        `id`, `visit`, `y` (mmHg), `dose` (mcg/min), `age` (years), `bmi` and `G`.
    """
    data = dose_design(seed=seed).rename(columns={"x1": "dose", "x2": "age", "x3": "bmi"})
    return data.assign(
        y=(130 + 12 * data["y"]).round(1),
        dose=(40 * data["dose"]).round(),
        age=(32 + 54 * data["age"]).round(),
        bmi=(18 + 20 * data["bmi"]).round(1),
    )


def _size(n_subjects: int, n_visits: int) -> tuple[int, int]:
    return whole_number("n_subjects", n_subjects, 1, 10**8), whole_number(
        "n_visits", n_visits, 1, 10**4
    )


def _simulate(
    rng: np.random.Generator, exposures: Floats, maf: float, rho: float, tau: float, errors: str
) -> pd.DataFrame:
    if not (0 <= maf <= 1 and 0 <= rho < 1):
        raise ValueError(f"maf must be from 0 to 1 and rho from 0 to below 1, not {maf} and {rho}.")
    n_subjects, n_visits, _ = exposures.shape
    lags = np.abs(np.subtract.outer(np.arange(n_visits), np.arange(n_visits)))
    strength = 0.0 if one_of("errors", errors, _ERRORS) == "independence" else rho
    correlation = strength ** (lags if errors == "ar1" else np.minimum(lags, 1))
    genotypes = rng.binomial(2, maf, size=(n_subjects, 1))
    noise = rng.standard_normal((n_subjects, n_visits)) @ np.linalg.cholesky(0.1 * correlation).T
    outcome = m0(exposures @ BETA0) + m1(exposures @ BETA1, tau) * genotypes + noise
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(1, n_subjects + 1), n_visits),
            "visit": np.tile(np.arange(1, n_visits + 1), n_subjects),
            "y": outcome.ravel(),
            **{f"x{position + 1}": exposures[..., position].ravel() for position in range(3)},
            "G": np.repeat(genotypes, n_visits),
        }
    )
