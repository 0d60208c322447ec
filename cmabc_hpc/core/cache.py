"""Where results that outlive a study (emulators, Stan builds) are kept."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note

_listeners: list[Callable[[Note], None]] = []


def expand_home(path: str | os.PathLike[str], advice: str = "Give the whole path.") -> Path:
    """Replace a leading ``~``, or raise InputError. A container's user often has no home folder."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        raise InputError(f"there is no home folder for {os.fspath(path)}. {advice}") from None


def cache_folder() -> Path:
    """Return ``$CMABC_CACHE``, or ``cmabc-hpc`` in the user's cache folder. It may not exist yet."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "cmabc-hpc")
    advice = "Set CMABC_CACHE to the whole path of a folder that you can write to."
    return expand_home(os.environ.get("CMABC_CACHE") or usual, advice).absolute()


@contextmanager
def watching_cache(tell: Callable[[Note], None]) -> Iterator[None]:
    """Give `tell` a warning whenever this process fails to write to the cache."""
    _listeners.append(tell)
    try:
        yield
    finally:
        _listeners.remove(tell)


def report_unwritable(error: OSError) -> None:
    """Say that a write to the cache failed. The job goes on, since a cache only saves time."""
    for tell in _listeners:
        tell(
            Note.warning(
                f"the cache {cache_folder()} cannot be written ({error.strerror or error}), so every job prepares "
                "the model from the start, even one that resumes. Set CMABC_CACHE to a folder with room."
            )
        )
