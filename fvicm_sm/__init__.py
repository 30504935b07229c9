"""The functional varying index coefficient model, for statsmodels."""

from fvicm_sm import datasets, exceptions
from fvicm_sm.model import FVICM
from fvicm_sm.results import FVICMResults

__all__ = ["FVICM", "FVICMResults", "datasets", "exceptions"]
__version__ = "0.1.0"
