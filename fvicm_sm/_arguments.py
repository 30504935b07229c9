"""The types of the public arguments."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Protocol, TypeAlias, Union

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:  # these are slow to load, or optional
    from matplotlib.axes import Axes
    from statsmodels.genmod import cov_struct, families, qif


class OtherFrame(Protocol):
    """Such as a polars frame or an Arrow table."""

    def to_pandas(self) -> pd.DataFrame: ...


Data: TypeAlias = pd.DataFrame | pd.Series | OtherFrame | Mapping[str, ArrayLike] | np.ndarray
# A column's name, or a value for each row.
Column: TypeAlias = str | ArrayLike
FilePath: TypeAlias = str | PathLike[str]
# One number for all curves, or one for each. None leaves it open.
Sizes: TypeAlias = int | Sequence[int | None] | None
# Such as "beta1[age] = 0", a matrix R, or (R, q).
Hypothesis: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]
CovStruct: TypeAlias = Union[str, "cov_struct.CovStruct", "qif.QIFCovariance"]
FamilyLike: TypeAlias = Union[str, "families.Family", type["families.Family"], None]
Environment: TypeAlias = int | Mapping[str, object] | None
Panels: TypeAlias = Union["Axes", Sequence["Axes"], np.ndarray, None]
Classes: TypeAlias = Mapping[str, Sequence[str]]
