"""Answers that are costly to find, and so are found only once for a fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

from fvicm_sm._fitted.state import Fitted

T = TypeVar("T")
# Saved files hold these names.
Topic = Literal[
    "average effect",
    "slopes",
    "score test",
    "curve varies",
    "strength of curve",
    "loading p-values",
    "loading profiles",
    "untied fit",
    "diagnosis",
    "cluster test",
]


@dataclass(frozen=True)
class Cached(Generic[T]):
    """A function of a fit and some hashable arguments, whose results go in the fit's cache.

    If it has a `topic`, a fit can also keep its results for the time when the data is gone.
    """

    compute: Callable[..., T]
    topic: Topic | None = None

    def __call__(self, fitted: Fitted, *arguments: Any) -> T:
        if self.is_kept(fitted, *arguments):
            kept: T = fitted.kept[(self.topic, *arguments)]
            return kept
        key = (self.compute, *arguments)
        if key not in fitted.cache:
            fitted.cache[key] = self.compute(fitted, *arguments)
        cached: T = fitted.cache[key]
        return cached

    def is_kept(self, fitted: Fitted, *arguments: Any) -> bool:
        return (self.topic, *arguments) in fitted.kept

    def is_available(self, fitted: Fitted, *arguments: Any) -> bool:
        return fitted.has_data or self.is_kept(fitted, *arguments)

    def entry(self, fitted: Fitted, *arguments: Any) -> dict[tuple[Any, ...], T]:
        """Return the result as `Fitted.kept` holds it."""
        return {(self.topic, *arguments): self(fitted, *arguments)}


def cached(topic: Topic | None = None) -> Callable[[Callable[..., T]], Cached[T]]:
    return lambda compute: Cached(compute, topic)
