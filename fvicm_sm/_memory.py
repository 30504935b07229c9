"""Spare the system from taking back each temporary array, and zeroing its pages again for the next.

With glibc, that can take a third of a small fit's time. Other allocators ignore all this.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

# glibc takes blocks under 128 kB from its heap, which it can shrink only from the top.
_PIECE = 120_000
_BYTES_PER_ROW = 8_000
_MOST_BYTES = 2**26


@contextmanager
def scratch_space(n_rows: int) -> Iterator[None]:
    """Hold one block above some free heap, and let go of it afterwards. No setting changes."""
    count = min(_BYTES_PER_ROW * n_rows, _MOST_BYTES) // _PIECE
    top = [np.empty(_PIECE, dtype=np.uint8) for _ in range(count)][-1:]
    yield
    top.clear()


def keep_freed_memory() -> None:
    """Make glibc keep freed blocks of up to 32 MB for good. Only our own processes may call this.

    It keeps those up to the size of the largest that it has seen freed.
    """
    np.empty(2**25 - 2**16, dtype=np.uint8)


def tune_own_process() -> None:
    """Also collect garbage less often, which otherwise slows imports and long lists of ids."""
    keep_freed_memory()
    gc.set_threshold(100_000)
