"""Warn at the user's own line, however deep in the package the cause was found."""

import sys
import warnings


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("fvicm_sm.", "contextlib")
    ):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
