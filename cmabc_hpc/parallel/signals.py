"""Signals that ask the job to stop. The handler only takes note; the job stops where it safely can."""

from __future__ import annotations

import signal

from cmabc_hpc.errors import Stopped

_received: list[str] = []


def listen() -> None:
    # A repeat changes nothing, because scancel delivers TERM twice.
    for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: _received.append(signal.Signals(number).name))


def pending_stop() -> Stopped | None:
    return Stopped(f"the job got {_received[0]}", _received[0]) if _received else None


def raise_if_signalled() -> None:
    if stop := pending_stop():
        raise stop
