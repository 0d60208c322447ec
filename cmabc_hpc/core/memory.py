"""Spares a process the page faults of memory that it frees and then wants again."""

from functools import cache

import numpy as np

#: Just under the largest block by which glibc still adapts its thresholds.
_BLOCK_BYTES = 30 * 2**20


@cache
def keep_freed_memory() -> None:
    """Once glibc has freed a large block, it keeps smaller ones for reuse, up to twice that size in all."""
    np.empty(_BLOCK_BYTES, np.uint8)
