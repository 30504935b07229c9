"""Read the arguments of the model and of `fit`."""

from numbers import Real
from typing import Any

import numpy as np

from fvicm_sm._design.design import Settings
from fvicm_sm._design.families import read_family
from fvicm_sm._engine.correlation import STRUCTURES
from fvicm_sm._engine.options import LOADING_TESTS, METHODS, Options, default_bend_level
from fvicm_sm._formula.columns import Names
from fvicm_sm._limits import (
    MAX_DEGREE,
    MAX_KNOTS,
    MAX_QUANTILES,
    flag,
    one_of,
    proportion,
    whole_number,
)

Sizes = tuple[int | None, ...]

_STATSMODELS_STRUCTURES = {
    "Independence": "independence",
    "Exchangeable": "exchangeable",
    "Autoregressive": "ar1",
}


def read_settings(
    formula: str | None,
    *,
    cov_struct: Any,
    family: Any,
    standardize: bool,
    offset: Any,
    exposure: Any,
    quantiles: Any,
) -> Settings:
    given = {"offset": offset, "exposure": exposure}
    unnamed = tuple(key for key, value in given.items() if not isinstance(value, str | None))
    return Settings(
        formula=formula,
        cov_struct=_read_cov_struct(cov_struct),
        family=read_family(family),
        standardize=flag("standardize", standardize),
        offset=offset if isinstance(offset, str) else None,
        exposure=exposure if isinstance(exposure, str) else None,
        unnamed=unnamed,
        quantiles=_read_quantiles(quantiles),
    )


def _read_quantiles(quantiles: Any) -> int | str | None:
    if quantiles is None or (isinstance(quantiles, str) and quantiles == "normal"):
        return quantiles
    try:
        return whole_number("quantiles", quantiles, 2, MAX_QUANTILES)
    except ValueError:
        raise ValueError(
            f"quantiles must be 'normal' or a number of groups from 2 to {MAX_QUANTILES}, such as "
            f"4 for quartiles, not {quantiles!r}."
        ) from None


def _read_cov_struct(cov_struct: Any) -> str:
    """Name a working correlation, given as text or as a statsmodels GEE or QIF object."""
    if not isinstance(cov_struct, str):
        distance = getattr(cov_struct, "dist_func", None)
        if distance and not getattr(distance, "__module__", "").startswith("statsmodels."):
            raise ValueError(
                "AR(1) here counts a subject's consecutive rows as one step apart, and cannot take "
                "a dist_func. Pass cov_struct='ar1'."
            )
        kind = cov_struct if isinstance(cov_struct, type) else type(cov_struct)
        cov_struct = _STATSMODELS_STRUCTURES.get(kind.__name__.removeprefix("QIF"), kind.__name__)
    return one_of("cov_struct", cov_struct, STRUCTURES)


def read_fit_options(
    n_curves: int,
    *,
    degree: Any,
    n_knots: Any,
    penalty: Any,
    knot_placement: str,
    method: str,
    cov_type: str,
    bic_moments: str,
    maxiter: Any,
    guard: Any,
    loading_test: str,
    bend_level: float | None,
) -> Options:
    if guard is not None and not isinstance(guard, bool | np.bool_):
        raise ValueError(f"guard must be True, False or None, not {guard!r}.")
    guard = None if guard is None else bool(guard)
    if bend_level is None:
        bend_level = default_bend_level(guard, method, bic_moments)
    degrees, knots = _shapes(degree, n_knots, n_curves)
    return Options(
        degree=degrees,
        n_knots=knots,
        penalty=None if penalty is None else _penalties(penalty, n_curves),
        knot_placement=one_of("knot_placement", knot_placement, ("quantile", "uniform")),
        method=one_of("method", method, METHODS),
        cov_type=one_of("cov_type", cov_type, ("bias_reduced", "asymptotic")),
        bic_moments=one_of("bic_moments", bic_moments, ("common", "own")),
        maxiter=whole_number("maxiter", maxiter, 1, 1_000_000),
        guard=guard,
        loading_test=one_of("loading_test", loading_test, LOADING_TESTS),
        bend_level=proportion("bend_level", bend_level),
    )


def _shapes(degree: Any, n_knots: Any, n_curves: int) -> tuple[Sizes, Sizes]:
    degrees = _sizes("degree", degree, n_curves, 0, MAX_DEGREE)
    knots = _sizes("n_knots", n_knots, n_curves, 0, MAX_KNOTS)
    if np.ndim(degree) == 0 and degrees[0] == 0 and n_curves > 1:
        degrees = (None, *degrees[1:])  # it is the effects that are to be constant
    if np.ndim(n_knots) and any(q == 0 and k for q, k in zip(degrees, knots, strict=True)):
        raise ValueError("A curve of degree 0 is a constant. Give it n_knots=0 or None.")
    return degrees, tuple(0 if q == 0 else k for q, k in zip(degrees, knots, strict=True))


def _sizes(name: str, value: Any, n_curves: int, low: int, high: int) -> Sizes:
    values = _for_each_curve(name, value, n_curves)
    return tuple(None if each is None else whole_number(name, each, low, high) for each in values)


def _penalties(penalty: Any, n_curves: int) -> tuple[float, ...]:
    values = _for_each_curve("penalty", penalty, n_curves)
    if not all(isinstance(each, Real) and 0 <= float(each) < np.inf for each in values):
        raise ValueError(f"penalty must be a number from 0 up, or None for GCV, not {penalty!r}.")
    return tuple(map(float, values))


def _for_each_curve(name: str, value: Any, n_curves: int) -> list[Any]:
    values = list(value) if np.ndim(value) == 1 else [value] * n_curves
    if len(values) != n_curves:
        raise ValueError(f"{name} must be one number, or one for each of the {n_curves} curves.")
    return values


def read_varying(names: Names, varying: object) -> str:
    """Return the exposure that is to act through splines: by default, the first."""
    shared = [name for name in names.exposures[0] if all(name in each for each in names.exposures)]
    if not shared:
        raise ValueError("The additive model needs an exposure that is in every index.")
    return shared[0] if varying is None else one_of("varying", varying, shared)
