"""Simulated studies for `diagnose`: sound ones, and ones with a fault of a known size."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import FORMULA
from benchmarks.mixture_designs import Mixture
from benchmarks.weak_designs import Weak
from fvicm_sm import datasets

N_SUBJECTS = 500
N_VISITS = 4
# In SDs, by curve. The guard absorbs a row at 20 SDs, which so cannot move m1.
WILD_VALUES = (20, 2)
NAMES = ["x1", "x2", "x3"]


@dataclass(frozen=True)
class Sound:
    """A design in which every assumption holds, and the `count` of data sets to draw."""

    simulate: Callable[[np.random.Generator], pd.DataFrame]
    count: int
    formula: str = FORMULA
    family: str = "gaussian"


def _paper(
    design: Callable[..., pd.DataFrame], size: tuple[int, ...], rng: np.random.Generator
) -> pd.DataFrame:
    return design(*size, seed=rng)


def _mixture(design: Mixture, rng: np.random.Generator) -> pd.DataFrame:
    return design.simulate(rng)[0]


def _skewed(n_subjects: int, count: int) -> Sound:
    design = Mixture("lognormal", 12, "hinge", 0.2, n_subjects=n_subjects)
    return Sound(partial(_mixture, design), count, design.formula)


def _binary(n_subjects: int, count: int) -> Sound:
    return Sound(
        Weak(0.3, family="binomial", n_subjects=n_subjects).simulate, count, family="binomial"
    )


SOUND = {
    "the paper's, 200 subjects": Sound(partial(_paper, datasets.paper_design, (200, 10)), 200),
    "the paper's, 100 subjects": Sound(partial(_paper, datasets.paper_design, (100, 10)), 200),
    "the paper's, 20,000 subjects with 3 visits": Sound(
        partial(_paper, datasets.paper_design, (20_000, 3)), 50
    ),
    "dose, 163 subjects": Sound(partial(_paper, datasets.dose_design, ()), 200),
    "12 lognormal exposures, 600 subjects": _skewed(600, 200),
    "12 lognormal exposures, 100 subjects": _skewed(100, 200),
    "binary y, 500 subjects": _binary(500, 200),
    "binary y, 100 subjects": _binary(100, 200),
}


@dataclass(frozen=True)
class Fault:
    """A fault of one `kind` in one `curve`, whose `strength` scales it.

    Without it, y = 0.5 v + `bend` v^2 + G (0.1 + 0.15 u) + error. v and u are indices of three
    exposures, each part a subject's and part a visit's. Errors have correlation 0.5.
    """

    kind: str
    curve: int
    strength: float = 0.0
    bend: float = 0.0

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        subject = np.repeat(np.arange(N_SUBJECTS), N_VISITS)
        visit = np.tile(np.arange(N_VISITS), N_SUBJECTS)
        x = 0.6 * rng.standard_normal((N_SUBJECTS, 3))[subject]
        x += 0.8 * rng.standard_normal((len(subject), 3))
        modifier = rng.binomial(1, 0.5, N_SUBJECTS)[subject]
        errors = rng.standard_normal(N_SUBJECTS)[subject] + rng.standard_normal(len(subject))
        misfit = np.zeros(len(x))
        if self.kind == "guard":  # the modifier is a season, say, that drives x1
            x[:, 0] += self.strength * (modifier - 0.5)
        if self.kind == "wild subject":
            modifier[subject == 0] = self.curve
            x[0, 0] = WILD_VALUES[self.curve]
            misfit[0] = self.strength
        if self.kind == "carry-over":
            misfit = self.strength * np.roll(x[:, 0], 1) * (visit > 0)
        curves = self.curves(x)
        curves[self.curve] += misfit
        outcome = curves[0] + modifier * curves[1] + errors / np.sqrt(2)
        columns = {"id": subject, "visit": visit, "y": outcome, "G": modifier}
        return pd.DataFrame(columns | dict(zip(NAMES, x.T, strict=True)))

    def curves(self, x: np.ndarray) -> list[np.ndarray]:
        """Return m0 and m1 at some exposures, with any term that x3 has of its own."""
        indices = [x @ [0.6, 0.64, 0.48], x @ [0.8, 0.6, 0]]
        curves = [0.5 * indices[0], 0.1 + 0.15 * indices[1]]
        own = {"own square": x[:, 2] ** 2, "own line": x[:, 2]}.get(self.kind, 0)
        curves[self.curve] += self.bend * indices[self.curve] ** 2 + self.strength * own
        return curves
