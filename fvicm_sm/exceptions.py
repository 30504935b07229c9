"""The package's own warnings. A fit that fails to converge, or is separated, uses statsmodels'."""

from statsmodels.tools.sm_exceptions import ModelWarning

__all__ = ["DataWarning", "ExtrapolationWarning", "SmallSampleWarning"]


class DataWarning(ModelWarning):
    """The data can be used, but may not be what was meant."""


class SmallSampleWarning(ModelWarning):
    """Too few subjects or carriers for standard errors and p-values to be reliable."""


class ExtrapolationWarning(ModelWarning):
    """A curve was evaluated outside the range of the index that it was fitted on."""
