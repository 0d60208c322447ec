"""Declares the keys of a study's tables, beside the code that uses them."""

import dataclasses
from typing import Any


def setting(default: Any = dataclasses.MISSING, *, resumable: bool = False, **bounds: float) -> Any:
    """Declare a key with bounds (`at_least`, `above`, `at_most`, `below`).

    A `resumable` key changes no stored number, so it may differ when a study is resumed.
    """
    return dataclasses.field(default=default, metadata={"bounds": bounds, "resumable": resumable})
