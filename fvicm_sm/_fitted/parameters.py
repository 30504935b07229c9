"""The reported parameters, and the way back from loadings to the engine's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fvicm_sm._design.design import Design
from fvicm_sm._engine.algebra.linalg import consecutive
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters
from fvicm_sm._fitted.curves import UserCurve
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Estimates:
    """The reported parameters: loadings, spline coefficients, then covariates.

    `gradient` is that of `values` with respect to the free coordinates. `loadings`
    and `splines` hold each curve's positions, and `covariates` the rest.
    """

    names: list[str]
    values: Floats
    gradient: Floats
    loadings: list[slice]
    splines: list[slice]
    covariates: slice

    @classmethod
    def of(cls, design: Design, parameters: Parameters) -> "Estimates":
        curves = [UserCurve(design, parameters, number) for number in range(len(parameters.curves))]
        blocks = [(curve.loadings, curve.loadings_gradient) for curve in curves]
        blocks += [curve.coefficients() for curve in curves]
        per_unit = design.scaling.spread / design.scaling.covariates.sd
        selector = np.eye(len(parameters.vector))[parameters.slope_coordinates][: len(per_unit)]
        blocks.append((per_unit * parameters.slopes[: len(per_unit)], per_unit[:, None] * selector))

        names = loading_names(design, [curve.spline.degree for curve in parameters.curves])
        for number, curve in enumerate(parameters.curves):
            names += [f"gamma{number}[{j}]" for j in range(len(curve.coefficients))]
        slices = consecutive(len(values) for values, _ in blocks)
        return cls(
            names=[*names, *design.names.covariates],
            values=np.concatenate([values for values, _ in blocks]),
            gradient=np.vstack([gradient for _, gradient in blocks]),
            loadings=slices[: len(curves)],
            splines=slices[len(curves) : -1],
            covariates=slices[-1],
        )

    @property
    def constants(self) -> list[slice]:
        """The blocks of the curves that are constants, which have one coefficient each."""
        return [block for block in self.splines if block.stop - block.start == 1]


def loading_names(design: Design, degrees: Sequence[int | None]) -> list[str]:
    curves = enumerate(zip(design.names.exposures, degrees, strict=True))
    return [
        f"beta{number}[{name}]" for number, (each, degree) in curves if degree != 0 for name in each
    ]


def engine_loadings(design: Design, options: Options, start_params: object) -> list[Floats]:
    """Read the loadings among `start_params`, by name or position, in the engine's terms."""
    names = loading_names(design, options.degree)
    if hasattr(start_params, "get"):
        start_params = [start_params.get(name, np.nan) for name in names]
    values = np.asarray(start_params, dtype=float).ravel()[: len(names)]
    pairs = list(zip(design.names.exposures, options.degree, strict=True))
    sizes = [0 if degree == 0 else len(exposures) for exposures, degree in pairs]
    by_curve = np.split(values, np.cumsum(sizes)[:-1])
    blocks = [
        np.ones(len(each)) if degree == 0 else block
        for block, (each, degree) in zip(by_curve, pairs, strict=True)
    ]
    if len(values) < len(names) or not np.isfinite(values).all() or not all(map(np.any, blocks)):
        raise ValueError(
            f"start_params must begin with the loadings {', '.join(names)}: all finite, and not "
            "all zero in any index."
        )
    loadings = []
    for block, scaling in zip(blocks, design.scaling.terms, strict=True):
        per_sd = block if design.settings.standardize else block * scaling.exposures.sd
        direction = np.linalg.solve(scaling.rotation, per_sd)
        loadings.append(direction / np.linalg.norm(direction))
    return loadings
