"""The functional varying index coefficient model, for statsmodels."""

from fvicm_sm import datasets, exceptions
from fvicm_sm._files.scan_output import read_scan
from fvicm_sm._inference.inflation import genomic_inflation
from fvicm_sm._report.scan_plots import plot_manhattan, plot_qq
from fvicm_sm._scan.run import scan
from fvicm_sm.model import FVICM
from fvicm_sm.results import FVICMResults

__all__ = [
    "FVICM",
    "FVICMResults",
    "datasets",
    "exceptions",
    "genomic_inflation",
    "plot_manhattan",
    "plot_qq",
    "read_scan",
    "scan",
]
__version__ = "0.1.0"
