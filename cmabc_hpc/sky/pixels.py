"""Work on maps piece by piece, which bounds the memory and stays in the processor's cache."""

from collections.abc import Iterator

_CHUNK = 1 << 15


def chunks(size: int) -> Iterator[slice]:
    """Yield slices that cover `size` pixels in order."""
    for start in range(0, size, _CHUNK):
        yield slice(start, min(start + _CHUNK, size))
