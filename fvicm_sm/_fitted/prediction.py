"""The mean for new rows, with its standard error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.assembly import read_offset
from fvicm_sm._design.design import Design
from fvicm_sm._design.evaluation import encode
from fvicm_sm._engine.family import Binomial, Family, Gaussian
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._fitted import hazards
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula import frames
from fvicm_sm._limits import normal_quantile, one_of
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn


@dataclass(frozen=True, repr=False)
class Prediction:
    """Predicted means with their uncertainty, from `FVICMResults.get_prediction`.

    Attributes
    ----------
    row_labels : Index
        The labels of the rows predicted. An incomplete row gives NaN throughout.
    """

    row_labels: pd.Index
    _eta: Floats
    _se: Floats
    _family: Family

    @property
    def predicted_mean(self) -> Floats:
        """The prediction for each row."""
        return self._family.mean(self._eta)

    @property
    def se_mean(self) -> Floats:
        """The standard error of each prediction, by the delta method."""
        return self._se * self._family.mean_derivative(self._eta)

    predicted = predicted_mean
    se = se_mean

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return intervals for the mean, formed on the link's scale.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        ndarray
            The lower and upper limit of each row.
        """
        margin = normal_quantile(alpha) * self._se
        return self._family.mean(np.column_stack([self._eta - margin, self._eta + margin]))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`, by row label.
        """
        table = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(table, index=self.row_labels, columns=columns)

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def predict(
    fitted: Fitted,
    data: Any,
    which: str,
    offset: Any,
    exposure: Any,
    time: Any = None,
    scale: str | None = None,
) -> Prediction:
    design = fitted.design
    family = _family_of_prediction(design, which, time, scale)
    frame = None if data is None else _new_frame(design, data)
    if frame is None:
        if offset is not None or exposure is not None:
            raise ValueError("offset and exposure apply to new rows. Pass those rows too.")
        stored = design.observations
        labels = stored.rows.labels
        complete = np.ones(len(stored.outcome), dtype=bool)
        matrices = stored.matrices.take(np.argsort(stored.rows.order))
    else:
        labels = frame.index
        matrices, complete = encode(
            design.encoder, frame, _offsets(design, frame, offset, exposure)
        )

    predictor = Predictor(design.scaling(matrices), fitted.fit.parameters)
    for curve_number, index in enumerate(predictor.indices):
        fitted.warn_outside(curve_number, index[matrices.multipliers[:, curve_number] != 0])
    eta, se = np.full((2, len(labels)), np.nan)
    jacobian = predictor.jacobian().array()
    if design.survival is None:
        eta[complete] = design.scaling.shift + design.scaling.spread * predictor.eta
        se[complete] = design.scaling.spread * fitted.standard_errors(jacobian)
    elif time is None:
        eta[complete] = predictor.eta - fitted.level
        jacobian[:, fitted.fit.parameters.layout[0][1].start] = 0
        se[complete] = fitted.standard_errors(jacobian)
    else:
        times = hazards.read_times(pd.DataFrame(index=labels) if frame is None else frame, time)
        strata = hazards.read_strata(design, frame)
        is_known = (strata >= 0) & ~np.isnan(times)
        own = is_known[complete]
        complete = complete & is_known
        eta[complete], se[complete] = hazards.log_cumulative_hazard(
            fitted,
            predictor.eta[own] - fitted.level,
            jacobian[own],
            strata[complete],
            times[complete],
        )
    return Prediction(labels, eta, se, family)


def _family_of_prediction(design: Design, which: str, time: Any, scale: str | None) -> Family:
    """Return a family whose mean is what was asked for."""
    one_of("which", which, ("mean", "linear"))
    if design.survival is None and (time is not None or scale is not None):
        raise ValueError(
            "time and scale are for a Surv() outcome. To predict at a time, give it as a column of "
            "the new rows; for ratios, use effect()."
        )
    if scale is not None:
        one_of("scale", scale, ("ratio",))
        if time is not None:
            raise ValueError(
                "A hazard ratio is the same at all times. Pass time or scale, not both."
            )
    if which == "linear":
        return Gaussian()
    # A risk is 1 - exp(-cumulative hazard).
    return design.settings.family if time is None else Binomial("CLogLog")


def _offsets(design: Design, frame: pd.DataFrame, offset: Any, exposure: Any) -> Floats:
    settings = design.settings
    offset = settings.offset if offset is None else offset
    exposure = settings.exposure if exposure is None else exposure
    for name, value in (("offset", offset), ("exposure", exposure)):
        if value is None and name in settings.unnamed:
            warn(f"The fit has an {name}, and these predictions have none. Pass {name}=.")
    return read_offset(frame, offset, exposure, settings.family).to_numpy()


def _new_frame(design: Design, data: Any) -> pd.DataFrame:
    is_array = isinstance(data, np.ndarray | list) and not np.asarray(data).dtype.names
    if design.settings.formula is not None or not is_array:
        return frames.as_frame(data)
    values = np.atleast_2d(data)
    columns = design.encoder.columns
    if values.shape[1] != len(columns):
        raise ValueError(f"The array needs the {len(columns)} columns {', '.join(columns)}.")
    return pd.DataFrame(values, columns=columns)
