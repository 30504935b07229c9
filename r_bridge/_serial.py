"""Read and write vectors and lists in version 2 of R's serialize() format.

rpy2 and reticulate both turn some NA into numbers. Passing bytes avoids their
converters, and lets one module serve both.
"""

import io
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

NA_INTEGER = -(2**31)
LOGICAL = 10
INTEGER = 13
DOUBLE = 14
CHARACTER = 16
LIST = 19
RAW = 24

_SYMBOL = 1
_PAIR = 2
_STRING = 9
_NULL = 254
_REFERENCE = 255
_IS_OBJECT = 1 << 8
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_LATIN1 = 1 << 14
_UTF8 = 1 << 15
_DTYPES = {LOGICAL: ">i4", INTEGER: ">i4", DOUBLE: ">f8", RAW: "u1"}
_HEADER = b"X\n" + struct.pack(">iii", 2, 0x040000, 0x020300)


@dataclass
class Vector:
    """An R vector of one `kind`. `values` is an array, or a list of strings or of vectors."""

    kind: int
    values: Any
    attributes: dict[str, "Vector"] = field(default_factory=dict)


def read(content: bytes) -> Vector | None:
    stream = io.BytesIO(content[len(_HEADER) :])
    symbols = list[str]()

    def integer() -> int:
        return struct.unpack(">i", stream.read(4))[0]

    def item() -> Any:
        flags = integer()
        kind = flags & 0xFF
        if kind == _NULL:
            return None
        if kind == _REFERENCE:
            return symbols[(flags >> 8) - 1]
        if kind == _SYMBOL:
            symbols.append(item())
            return symbols[-1]
        if kind == _PAIR:
            return {item(): item(), **(item() or {})}
        length = integer()
        if kind == _STRING:
            return (
                None
                if length < 0
                else stream.read(length).decode("cp1252" if flags & _LATIN1 else "utf-8")
            )
        if kind in _DTYPES:
            dtype = np.dtype(_DTYPES[kind])
            values: Any = np.frombuffer(stream.read(length * dtype.itemsize), dtype)
            values = values.astype(dtype.newbyteorder("="))
        elif kind in (CHARACTER, LIST):
            values = [item() for _ in range(length)]
        else:
            raise TypeError("Only R's numbers, logicals, text, factors and dates can be converted.")
        return Vector(kind, values, item() if flags & _HAS_ATTRIBUTES else {})

    return item()


def write(vector: Vector | None) -> bytes:
    return _HEADER + _item(vector)


def _item(vector: Vector | None) -> bytes:
    if vector is None:
        return struct.pack(">i", _NULL)
    flags = (
        vector.kind
        | (_HAS_ATTRIBUTES if vector.attributes else 0)
        | _IS_OBJECT * ("class" in vector.attributes)
    )
    pieces = [struct.pack(">ii", flags, len(vector.values))]
    if vector.kind in _DTYPES:
        pieces.append(np.asarray(vector.values, _DTYPES[vector.kind]).tobytes())
    else:
        pieces += map(_string if vector.kind == CHARACTER else _item, vector.values)
    for name, value in vector.attributes.items():
        pieces += [struct.pack(">ii", _PAIR | _HAS_TAG, _SYMBOL), _string(name), _item(value)]
    return b"".join(pieces) + (_item(None) if vector.attributes else b"")


def _string(text: Any) -> bytes:
    if text is None:
        return struct.pack(">ii", _STRING, -1)
    content = text.encode()
    return struct.pack(">ii", _STRING | _UTF8, len(content)) + content
