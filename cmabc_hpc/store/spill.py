"""File objects for HDF5, which does not recover from a failed write and so must never meet one."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from typing import Any


class _Cursor(ABC):
    """HDF5 seeks before each read and write, which should not cost a system call."""

    def __init__(self, size: int = 0) -> None:
        self._position, self._size = 0, size

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def flush(self) -> None:  # noqa: B027
        """Nothing is buffered."""

    def read(self, size: int) -> bytes:
        """h5py knows a file by this method, and then uses `readinto`."""
        return bytes((data := bytearray(size))[: self.readinto(data)])

    @abstractmethod
    def readinto(self, target: Any) -> int: ...


class ImageFile(_Cursor):
    """Reads from a buffer, of which `io.BytesIO` would take a copy."""

    def __init__(self, image: Any) -> None:
        self._image = memoryview(image)
        super().__init__(len(self._image))

    def readinto(self, target: Any) -> int:
        """Fill `target` from the current position, and return the number of bytes."""
        found = self._image[self._position : self._position + len(target)]
        memoryview(target)[: len(found)] = found
        self._position += len(found)
        return len(found)


class SpillingFile(_Cursor):
    """Writes to `descriptor`. After a failure it goes on in memory, and keeps the `error` for its owner."""

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self.error: OSError | None = None
        self._descriptor = descriptor
        self._spilled: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        """Write at the current position, to the file or else to memory. It never fails."""
        rest = whole = memoryview(data).cast("B")
        while rest and not self.error:
            try:
                written = os.pwrite(self._descriptor, rest, self._position)
            except OSError as error:
                self.error = error
            else:
                rest, self._position = rest[written:], self._position + written
        if rest:
            self._spilled.append((self._position, bytes(rest)))
            self._position += len(rest)
        self._size = max(self._size, self._position)
        return len(whole)

    def readinto(self, target: Any) -> int:
        """Fill `target` from the file, overlaid with what went to memory."""
        start, size = self._position, max(0, min(len(target), self._size - self._position))
        found = bytearray(os.pread(self._descriptor, size, start).ljust(size, b"\0"))
        for at, data in self._spilled:
            if (first := max(at, start)) < (last := min(at + len(data), start + size)):
                found[first - start : last - start] = data[first - at : last - at]
        memoryview(target)[:size] = found
        self._position += size
        return size

    def truncate(self, size: int) -> int:
        """Set the size. A failure is kept in `error`."""
        self._size = size
        try:
            os.ftruncate(self._descriptor, size)
        except OSError as error:
            self.error = self.error or error
        return size
