"""Phrases that messages share."""

import math
import re
from collections.abc import Iterable, Sequence


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or all of them."""
    import difflib

    by_lower = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(word.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {', '.join(by_lower.values())}."


def listing(names: Sequence[str]) -> str:
    """Join the distinct names with commas. Long names and long lists are cut short."""
    names = list(dict.fromkeys(names))
    shown = ", ".join(name[:40] for name in names[:12])
    return shown if len(names) <= 12 else f"{shown} and {len(names) - 12:,} more"


def natural_order(name: str) -> list[int | str]:
    """A sort key that puts ``bin2`` before ``bin10``."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]


def counted(count: int, noun: str) -> str:
    """Return "1 run" or "2,000 runs"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def in_full(value: float) -> str:
    """Return all the digits of a number, but "0.7" for the 0.7000000000000001 that arithmetic leaves of it."""
    short = float(f"{value:.12g}")
    return repr(short if abs(short - value) <= 4 * math.ulp(value) else float(value))
