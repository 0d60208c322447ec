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
                self._caller = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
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

    def ring(self, address: str) -> bool:
        """Ring another bell, and return whether it is within reach."""
        if not self.address:
            return False
        try:
            try:
                self._caller.sendto(b".", socket.MSG_DONTWAIT, address)
            except BlockingIOError:
                # Rings that nobody has taken, as at frozen ranks, count against the socket that sent them.
                self._caller.close()
                self._caller = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
                self._caller.sendto(b".", socket.MSG_DONTWAIT, address)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return True
