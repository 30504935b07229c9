"""A question describes what is asked of a fit: an effect, some slopes, a test.

One fit answers it directly, and several imputations pool their answers. The public methods, the
summary, the plots, the command and R all go through `ask` or `answer`, which serve both.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import pandas as pd

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.scales import read_scale
from fvicm_sm._inference.pooling.imputations import Imputations
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._warnings import warn

T = TypeVar("T")
# One fit, or one for each imputation.
Fits = Sequence[Fitted]
Cautions = Mapping[str, type[Warning]]


class Question(ABC, Generic[T]):
    @abstractmethod
    def of_fit(self, fitted: Fitted) -> T:
        """Answer for one fit."""

    @abstractmethod
    def pooled(self, imputations: Imputations) -> T:
        """Answer for several fits."""

    def cautions(self, fitted: Fitted) -> Cautions:
        """Return what a reader must know of the answer, each with its kind of warning."""
        return {}


@dataclass(frozen=True, kw_only=True)
class EffectQuestion(Question[pd.DataFrame]):
    """A question whose answer is a table of effects on a `scale`, with intervals of level `alpha`.

    Its rows are pooled by Rubin's rules, so a subclass needs only `of_fit`.
    """

    scale: str = "link"
    alpha: float = 0.05

    @property
    def is_ratio(self) -> bool:
        return self.scale == "ratio"

    def pooled(self, imputations: Imputations) -> pd.DataFrame:
        read_scale(imputations.design, self.scale)
        # Ratios are pooled as logarithms, and intervals from those at 95%.
        plain = replace(self, scale="link" if self.is_ratio else self.scale, alpha=0.05)
        tables = [plain.of_fit(fitted) for fitted in imputations.fits]
        return imputations.pooled(tables, self.scale, self.alpha)


@one_blas_thread()
def answer(question: Question[T], fits: Fits) -> T:
    """Return the answer alone. A summary has the cautions among its notes."""
    if len(fits) == 1:
        return question.of_fit(fits[0])
    return question.pooled(Imputations(tuple(fits)))


def ask(question: Question[T], fits: Fits) -> T:
    """Return the answer, and warn of its cautions."""
    found = answer(question, fits)
    cautions = {text: kind for fit in fits for text, kind in question.cautions(fit).items()}
    for message, category in cautions.items():
        warn(message, category)
    return found
