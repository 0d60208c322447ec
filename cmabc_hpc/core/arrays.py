"""Type names for the arrays and records that pass between modules."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: One row of a stored table: numbers, text and arrays by column name.
Record = dict[str, Any]
