"""Finds labels whose meaning only the file's owner knows, such as a column ``pm`` of 0 and 1.

Such a code still matches the points of two files that both have it.
"""

from __future__ import annotations

import re
import zlib

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.inputs.table.axes import is_whole
from cmabc_hpc.inputs.table.column_roles import SIMULATION, Role, names_label, names_pair, role_of, words_of
from cmabc_hpc.inputs.table.table import Named, plain

_UNNAMED = re.compile(r"column \d+")
#: From here on, a column without a name is more likely x, and one named "pairs" counts pairs of galaxies.
_MOST_CODE = 100


def is_code(values: Array, name: str = "") -> bool:
    """Whether these are several words or whole numbers. Each must repeat, unless `name` is that of a label."""
    is_text = values.dtype.kind == "U"
    if not (is_text or (np.isfinite(values).all() and is_whole(values))):
        return False
    counts = np.unique(values, return_counts=True)[1]
    is_named = names_label(name) and (is_text or np.abs(values).max() < _MOST_CODE)
    return len(counts) > 1 and (is_named or counts.min() > 1)


def _may_label(name: str, values: Array, beside_counts: bool) -> bool:
    if values.dtype.kind == "U" or names_label(name):
        return True
    if beside_counts or words_of(name) & SIMULATION or role_of(name) in (Role.AXIS, Role.ERROR, Role.SUMMARY):
        return False
    return not _UNNAMED.fullmatch(name) or np.abs(values).max() < _MOST_CODE


def find_codes(columns: Named, data: Array) -> dict[str, Array]:
    """Return the codes among `columns` as words, by their names. `data` has a row for each point."""
    codes, beside_counts = {}, is_whole(data[:, -1])
    for name, values in columns:
        key = name if _UNNAMED.fullmatch(name) else f"'{plain(name)}'"
        if len(values) == len(data) and is_code(values, name) and _may_label(name, values, beside_counts):
            codes[key] = values if values.dtype.kind == "U" else values.astype(int).astype(str)
        elif len(values) not in data.shape and names_pair(name):
            # A list of the pairs does not say which points are whose. It only shows that two files run alike.
            listed = zlib.crc32(repr((values.tolist(), len(data))).encode())
            codes[key] = np.array([f"{row} of list {listed}" for row in range(len(data))])
    return codes
