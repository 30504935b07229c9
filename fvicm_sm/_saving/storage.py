"""The saved form of a model, a fit or several fits."""

from typing import Any

from fvicm_sm._saving import migration, record
from fvicm_sm._saving.values import decode, encode
from fvicm_sm._version import __version__

FORMAT_VERSION = 4


def dump(state: Any) -> dict[str, Any]:
    content = encode(state, record.describe)
    return {"format_version": FORMAT_VERSION, "version": __version__, "content": content}


def restore(saved: dict[str, Any]) -> Any:
    version = saved["format_version"]
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This file has format version {version}, and this fvicm-sm reads up "
            f"to {FORMAT_VERSION}. Upgrade fvicm-sm."
        )
    if version < FORMAT_VERSION:
        return migration.read(saved["content"], version)
    return decode(saved["content"], record.build)
