"""Medians, intervals and coverages as text, to the digits that they deserve."""

from __future__ import annotations

import math

#: The summary's keys, in the order of `statistics.LEVELS`.
LIMITS = ("lower95", "lower68", "median", "upper68", "upper95")

#: From this many runs on, a coverage is a percentage with its error. Below, it is a count.
FEWEST_FOR_PERCENT = 100


def _fixed(value: float, decimals: int, sign: str = "-") -> str:
    if -4 <= decimals <= 8:
        return f"{value:{'z' if sign == '-' else sign}.{max(decimals, 0)}f}"
    digits = decimals + math.floor(math.log10(abs(value))) if value else 0
    return f"{value:{sign}.{min(max(digits, 0), 16)}e}"


def _decimals(lower68: float, upper68: float) -> int:
    width = (upper68 - lower68) / 2
    return 1 - math.floor(math.log10(width)) if 0 < width < math.inf else 4


def format_like(value: float, lower68: float, upper68: float) -> str:
    """Return a value with as many digits as `quote` gives the median of this interval."""
    return _fixed(value, _decimals(lower68, upper68))


def quote(lower95: float, lower68: float, median: float, upper68: float, upper95: float) -> list[str]:
    """The median, and the offsets from it of the 68% and the 95% limits, to two digits of the 68% half-width."""
    decimals = _decimals(lower68, upper68)
    offsets = [_fixed(end - median, decimals, "+") for end in (lower68, upper68, lower95, upper95)]
    return [_fixed(median, decimals), *offsets]


def format_coverage(share: float, error: float, runs: int) -> str:
    """Return a percentage with its error, or for few runs a count such as "7/10"."""
    if runs < FEWEST_FOR_PERCENT:
        return f"{round(share * runs)}/{runs}"
    return (
        f"{100 * share:.0f} +- {100 * error:.0f}%"
        if error >= 0.005
        else f"{100 * share:.1f} +- {100 * error:.1f}%"
    )


def counted(count: int, noun: str) -> str:
    """Return "1 run" or "2,000 runs"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
