"""Keeps a second job out of a result folder."""

from __future__ import annotations

import errno
import fcntl
import os
import socket
import time
from collections.abc import Callable
from pathlib import Path

from cmabc_analysis.results.status import SILENCE_SECONDS, is_running, read_status
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.log import say

#: How long a running job may take to rewrite its status, and a killed one to let go of its lock.
_PATIENCE_SECONDS = 3


def _refusal(folder: Path) -> InputError:
    status = read_status(folder)
    owner = f" (process {status['pid']} on {status['host']})" if status else ""
    return InputError(f"another job{owner} is writing to {folder}. Wait for it, or choose another --out.")


def _take(descriptor: int, folder: Path) -> bool:
    """Take the kernel's lock, which dies with its holder. False if the file system has none."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return False
            if time.monotonic() > deadline:
                raise _refusal(folder) from None
            time.sleep(0.1)
        else:
            return True


def _outwait_other_job(folder: Path, locked: bool, meanwhile: Callable[[], None]) -> None:
    """Where locks are missing or local to a node, a status file that keeps changing shows a live job."""
    first = read_status(folder)
    if not is_running(first):
        return
    if first["host"] == socket.gethostname():
        if locked:
            return
        raise _refusal(folder)
    say(f"Waiting up to {SILENCE_SECONDS} s to be sure that the job on {first['host']} is dead.")
    while is_running(status := read_status(folder)):
        if status["updated"] != first["updated"]:
            raise _refusal(folder)
        meanwhile()
        time.sleep(0.5)


def lock_folder(folder: Path, meanwhile: Callable[[], None] = lambda: None) -> int:
    """Claim `folder`, making it if need be. Closing the returned descriptor gives it up."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(
            f"cannot write results to {folder}: {error.strerror}. Choose another --out."
        ) from None
    try:
        _outwait_other_job(folder, _take(descriptor, folder), meanwhile)
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor
