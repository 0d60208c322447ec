"""Wakes a sleeping rank on the same node, which MPI cannot do without a core that spins."""

from __future__ import annotations

import os
import socket
import sys
import time
from contextlib import suppress


class Doorbell:
    """A Unix socket in Linux's abstract namespace: no file, no network, and it carries no data.

    `address` is empty where there is no such thing. Ranks then find their messages by polling alone.
    """

    def __init__(self) -> None:
        self.address = ""
        if sys.platform == "linux":
            with suppress(OSError):
                self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
                self._socket.bind(address := f"\0cmabc-{os.urandom(12).hex()}")
                self.address = address

    def sleep(self, seconds: float) -> bool:
        """Return True as soon as the bell rings, or False after `seconds`."""
        # A socket's time-out is rounded up to a millisecond.
        if not self.address or seconds < 1e-3:
            time.sleep(seconds)
            return False
        self._socket.settimeout(seconds)
        try:
            self._socket.recv(1)
        except TimeoutError:
            return False
        return True


def ring(address: str) -> bool:
    """Return whether there is such a bell within reach."""
    try:
        # Rings that nobody takes, as at a frozen rank, would fill the buffer of a socket that was kept.
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as caller, suppress(BlockingIOError):
            caller.sendto(b".", socket.MSG_DONTWAIT, address)
    except OSError:
        return False
    return True
