"""Read the long doubles of format 1, whose bytes depend on the processor that wrote them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fvicm_sm._typing import Bools, Floats

DTYPES = ("<f12", "<f16")
_EXPONENT_BIAS = 16_383
# No sum or mean of a study's data lies beyond 2 to this power, or below its inverse.
_PLAUSIBLE_EXPONENT = 200


def are_quadruple(content: Any) -> bool:
    """Tell whether a file's long doubles are IEEE 754 binary128 numbers, and not x87's."""
    return _were_quadruple(b"".join(_wide_numbers(content)))


def read(numbers: bytes, dtype: str, is_quadruple: bool) -> Floats:
    rows = np.frombuffer(numbers, np.uint8).reshape(-1, int(dtype[2:]))
    values, _ = _quadruple(rows) if is_quadruple else _extended(rows)
    return values


def _wide_numbers(node: Any) -> Iterator[bytes]:
    match node:
        case ("array", "<f16", _, numbers):
            yield numbers
        case tuple() | list():
            for each in node:
                yield from _wide_numbers(each)


def _were_quadruple(numbers: bytes) -> bool:
    """Tell ARM's 16-byte numbers from x86's, since format 1 does not name its processor."""
    rows = np.frombuffer(numbers, np.uint8).reshape(-1, 16)
    quadruple, as_quadruple = _quadruple(rows)
    extended, as_extended = _extended(rows)
    if not (as_quadruple.all() and quadruple.any()):
        return False
    if not (as_extended.all() and extended.any()):
        return True
    # Both readings are plausible, so the likeliest writer is a machine like this one.
    return np.finfo(np.longdouble).nmant == 112


def _extended(rows: np.ndarray) -> tuple[Floats, Bools]:
    """Read x87 numbers: 64 digits, then a sign and exponent, then padding that holds anything."""
    digits = rows[:, :8].copy().view("<u8")[:, 0]
    values, is_plausible = _scaled(digits / 2.0**63, rows[:, 8:10])
    return values, np.where(values == 0, digits == 0, is_plausible & (digits >= 2**63))


def _quadruple(rows: np.ndarray) -> tuple[Floats, Bools]:
    """Read IEEE 754 binary128 numbers: 112 digits after a leading 1, then a sign and exponent."""
    digits = rows[:, 6:14].copy().view("<u8")[:, 0]
    values, is_plausible = _scaled(1 + digits / 2.0**64, rows[:, 14:])
    return values, np.where(values == 0, digits == 0, is_plausible)


def _scaled(significand: Floats, head: np.ndarray) -> tuple[Floats, Bools]:
    """Apply a sign and exponent. Also tell whether the exponent is plausible."""
    is_negative, exponent = np.divmod(head.copy().view("<u2")[:, 0].astype(int), 2**15)
    exponent -= _EXPONENT_BIAS
    with np.errstate(over="ignore", under="ignore"):
        values = np.ldexp(np.where(is_negative, -significand, significand), exponent)
    return values, np.abs(exponent) <= _PLAUSIBLE_EXPONENT
