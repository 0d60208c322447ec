"""Files that appear whole or not at all."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cmabc_hpc.core.errors import JobError

TEMPORARY_SUFFIX = ".writing"


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some file systems cannot sync a folder.
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def publishing(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """Give a file to write, which takes the name `path` once it is whole and, if `durable`, on the disk."""
    temporary = path.with_name(path.name + TEMPORARY_SUFFIX)
    try:
        path.parent.mkdir(exist_ok=True)
        with temporary.open("w+b") as file:
            yield file
            file.flush()
            if durable:
                os.fsync(file.fileno())
        temporary.replace(path)
        if durable:
            _sync_folder(path.parent)
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "The disk or quota is full. Free some space" if is_full else "Mend that"
        raise JobError(
            f"cannot write {path}: {error.strerror or error}. {advice} and run the same command: "
            "what was saved is kept."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink(missing_ok=True)
