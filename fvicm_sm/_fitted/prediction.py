"""The mean for new rows, with its standard error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.assembly import read_offset
from fvicm_sm._design.design import Design
from fvicm_sm._design.evaluation import encode
from fvicm_sm._engine.family import Family, Gaussian
from fvicm_sm._engine.predictor import Predictor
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


def predict(fitted: Fitted, data: Any, which: str, offset: Any, exposure: Any) -> Prediction:
    design = fitted.design
    settings = fitted.design.settings
    family = settings.family if one_of("which", which, ("mean", "linear")) == "mean" else Gaussian()
    if data is None:
        if offset is not None or exposure is not None:
            raise ValueError("offset and exposure apply to new rows. Pass those rows too.")
        stored = design.observations
        labels = stored.rows.labels
        complete = np.ones(len(stored.outcome), dtype=bool)
        matrices = stored.matrices.take(np.argsort(stored.rows.order))
    else:
        frame = _new_frame(design, data)
        offset = settings.offset if offset is None else offset
        exposure = settings.exposure if exposure is None else exposure
        for name, value in (("offset", offset), ("exposure", exposure)):
            if value is None and name in settings.unnamed:
                warn(f"The fit has an {name}, and these predictions have none. Pass {name}=.")
        offsets = read_offset(frame, offset, exposure, settings.family).to_numpy()
        labels = frame.index
        matrices, complete = encode(design.encoder, frame, offsets)

    predictor = Predictor(design.scaling(matrices), fitted.fit.parameters)
    for curve_number, index in enumerate(predictor.indices):
        fitted.warn_outside(curve_number, index[matrices.multipliers[:, curve_number] != 0])
    eta, se = np.full((2, len(labels)), np.nan)
    eta[complete] = design.scaling.shift + design.scaling.spread * predictor.eta
    se[complete] = design.scaling.spread * fitted.standard_errors(predictor.jacobian().array())
    return Prediction(labels, eta, se, family)


def _new_frame(design: Design, data: Any) -> pd.DataFrame:
    is_array = isinstance(data, np.ndarray | list) and not np.asarray(data).dtype.names
    if design.settings.formula is not None or not is_array:
        return frames.as_frame(data)
    values = np.atleast_2d(data)
    columns = design.encoder.columns
    if values.shape[1] != len(columns):
        raise ValueError(f"The array needs the {len(columns)} columns {', '.join(columns)}.")
    return pd.DataFrame(values, columns=columns)
