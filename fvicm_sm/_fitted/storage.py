"""The saved form of models and results.

Dataclasses are stored by name and field: renaming either, or changing what a field means,
needs a new FORMAT_VERSION and a step in `migration`.
"""

from typing import Any

from fvicm_sm._fitted.migration import from_format_1, from_format_2, from_format_3
from fvicm_sm._fitted.portable import decode, encode
from fvicm_sm._version import __version__

FORMAT_VERSION = 4
_MIGRATIONS = (from_format_1, from_format_2, from_format_3)


def dump(state: Any) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "version": __version__, "content": encode(state)}


def restore(saved: dict[str, Any]) -> Any:
    version, content = saved["format_version"], saved["content"]
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This file has format version {version}, and this fvicm-sm reads up "
            f"to {FORMAT_VERSION}. Upgrade fvicm-sm."
        )
    for migrate in _MIGRATIONS[version - 1 :]:
        content = migrate(content)
    return decode(content)
