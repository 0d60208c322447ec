"""A file that HDF5 can write to directly, although HDF5 does not recover from a failed write."""

from __future__ import annotations

import io
import os
from typing import Any


class SpillingFile:
    """Writes to `descriptor`. After a failure it goes on in memory, and keeps the `error` for its owner."""

    def __init__(self, descriptor: int) -> None:
        self.error: OSError | None = None
        self._file: io.FileIO | io.BytesIO = io.FileIO(descriptor, "r+", closefd=False)

    def _spill(self, error: OSError) -> None:
        self.error, position = error, self._file.tell()
        self._file.seek(0)
        self._file = io.BytesIO(self._file.read())
        self._file.seek(position)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest:
            try:
                rest = rest[self._file.write(rest) :]
            except OSError as error:
                self._spill(error)
        return len(whole)

    def truncate(self, size: int) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._spill(error)
        return size

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)
