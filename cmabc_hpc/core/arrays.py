"""The arrays and records that pass between modules."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: One row of a stored table: numbers, text and arrays by column name.
Record = dict[str, Any]


def cut_rows(array: Array, rows: int) -> list[Array]:
    """Return consecutive parts of `rows` rows. The last may have fewer."""
    return [array[start : start + rows] for start in range(0, len(array), rows)]
