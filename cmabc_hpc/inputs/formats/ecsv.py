"""Reads, through astropy, the text formats that describe their own columns: ECSV and IPAC."""

from __future__ import annotations

import re
import warnings

from cmabc_hpc.inputs.formats.arrays import as_table, from_astropy, pick_columns
from cmabc_hpc.inputs.table.table import Table

_IPAC_TYPES = re.compile(r"\|(?:[ -]*(?:double|float|real|int|integer|long|char|date|[dfrilc])[ -]*\|)+\s*")


def read_described(texts: list[str], words: list[str], source: str) -> Table | None:
    """Return None for any other text, and for a file that an editor has made invalid: it may still be a table."""
    if texts[0].startswith("# %ECSV"):
        kind = "ecsv"
    elif any(map(_IPAC_TYPES.fullmatch, [text for text in texts[:1000] if text.startswith("|")][1:2])):
        kind = "ipac"
    else:
        return None
    from astropy.io import ascii

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = ascii.read(texts, format=kind, guess=False)
    except (ValueError, TypeError, KeyError, IndexError):
        return None
    return pick_columns(as_table(from_astropy(table), source), words)
