"""This process's memory: how much it uses, and keeping what it frees for reuse."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

#: Just under the largest block by which glibc still adapts its thresholds.
_BLOCK_BYTES = 30 * 2**20


@cache
def keep_freed_memory() -> None:
    """Once glibc has freed a large block, it keeps smaller ones for reuse, up to twice that size in all."""
    np.empty(_BLOCK_BYTES, np.uint8)


def memory_in_use() -> tuple[int, int]:
    """Return the resident bytes now and, where Linux tells, at their peak."""
    import psutil

    peak = now = psutil.Process().memory_info().rss
    # Not getrusage, whose peak starts at that of the parent process.
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            peak = 1024 * int(found[1])
    return now, peak
