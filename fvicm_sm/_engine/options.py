"""What a fit is asked to do."""

from dataclasses import dataclass, replace

COV_STRUCTS = ("independence", "exchangeable", "ar1")
METHODS = ("auto", "two-step", "iterated", "gee")
LOADING_TESTS = ("auto", "wald", "score")


@dataclass(frozen=True)
class Options:
    """The arguments of `FVICM.fit`, checked. Each tuple has one entry for each curve.

    `loading_test` is None in a fit saved as format 1, whose intervals and bands are plain Wald.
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
    loading_test: str | None = "auto"

    @classmethod
    def automatic(cls, n_curves: int, method: str, guard: bool | None = False) -> "Options":
        return cls((None,) * n_curves, (None,) * n_curves, method=method, guard=guard)

    @property
    def wants_guard(self) -> bool:
        """Whether to try the guarded fit. With no modifier there is nothing to guard."""
        by_default = self.guard is None and self.method != "iterated"
        return len(self.degree) > 1 and (by_default or bool(self.guard))

    def for_curves(self, curves: slice) -> "Options":
        penalty = self.penalty and self.penalty[curves]
        return replace(
            self, degree=self.degree[curves], n_knots=self.n_knots[curves], penalty=penalty
        )
