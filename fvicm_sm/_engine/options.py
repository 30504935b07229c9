"""What a fit is asked to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the command's help reads this module, and must not wait for NumPy
    from fvicm_sm._typing import Floats

COV_STRUCTS = ("independence", "exchangeable", "ar1")
METHODS = ("auto", "two-step", "iterated", "gee")
LOADING_TESTS = ("auto", "wald", "score")
# The usual level, so that a curve is bent when the summary calls its bend significant.
BEND_LEVEL = 0.05


@dataclass(frozen=True)
class Options:
    """The arguments of `FVICM.fit`, checked. Each tuple has one entry for each curve.

    `search_correction` says how intervals allow for a direction that the search may have found in
    noise: effects by a "refit" and bands by widening, or both by widening ("widen"), or "none".
    In a refit, `doubtful_bends` has the direction of each bend that a line stands in for.
    """

    degree: tuple[int | None, ...]
    n_knots: tuple[int | None, ...]
    penalty: tuple[float, ...] | None = None
    knot_placement: str = "quantile"
    method: str = "two-step"
    cov_type: str = "bias_reduced"
    bic_moments: str = "common"
    maxiter: int = 200
    guard: bool | None = False
    loading_test: str = "auto"
    bend_level: float = 1.0
    search_correction: str = "refit"
    doubtful_bends: tuple[Floats | None, ...] = ()

    @classmethod
    def automatic(cls, n_curves: int, method: str, guard: bool | None = False) -> Options:
        """Return the defaults of `FVICM.fit`, which select every curve's size from the data."""
        sizes = (None,) * n_curves
        level = default_bend_level(guard, method, "common")
        return cls(sizes, sizes, method=method, guard=guard, bend_level=level)

    @property
    def wants_guard(self) -> bool:
        """Whether to try the guarded fit. With no modifier there is nothing to guard."""
        by_default = self.guard is None and self.method != "iterated"
        return len(self.degree) > 1 and (by_default or bool(self.guard))

    def for_curves(self, curves: Sequence[int]) -> Options:
        """Keep only the entries of these curves."""
        chosen = {
            name: tuple(entries[curve] for curve in curves)
            for name in ("degree", "n_knots", "penalty", "doubtful_bends")
            if (entries := getattr(self, name))
        }
        return replace(self, **chosen)  # type: ignore[arg-type]


def default_bend_level(guard: bool | None, method: str, bic_moments: str) -> float:
    """Return 1, for selection by BIC alone, under any of the paper's procedures; else 0.05."""
    return 1.0 if guard is False or method == "iterated" or bic_moments == "own" else BEND_LEVEL
