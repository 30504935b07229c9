"""Check a fit against R's mixed models, and move data and results between R and Python."""

from r_bridge._exchange import fit, to_r
from r_bridge._requirements import RUnavailableError
from r_bridge._validation import ValidationReport, cross_validate

__all__ = ["RUnavailableError", "ValidationReport", "cross_validate", "fit", "to_r"]
