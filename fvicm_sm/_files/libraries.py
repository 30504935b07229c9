"""Import the optional readers, or say how to install them."""

from importlib import import_module
from pathlib import Path
from typing import Any


def library(name: str, path: Path) -> Any:
    try:
        return import_module(name)
    except ImportError:
        package = name.partition(".")[0].replace("_", "-")
        raise ImportError(f"Reading '{path}' needs {package}. Run: pip install {package}") from None
