"""Signals that ask the job to stop. The handler only takes note; the job stops where it safely can."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from cmabc_hpc.core.errors import Stopped

_received: list[str] = []


def interrupt_system_calls() -> None:
    """Let the timer of `watch` reach a model that waits in a system call, as for a program it started."""
    signal.siginterrupt(signal.SIGALRM, True)


def _take_note(number: int, _: object) -> None:
    # A repeat changes nothing, because scancel delivers TERM twice.
    _received.append(signal.Signals(number).name)
    interrupt_system_calls()


def listen() -> None:
    for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _take_note)


def pending_stop() -> Stopped | None:
    return Stopped(f"the job got {_received[0]}", _received[0]) if _received else None


def raise_if_signalled() -> None:
    if stop := pending_stop():
        raise stop


@contextmanager
def void_if_signalled() -> Iterator[None]:
    """Raise `Stopped` in place of whatever the block gives, if a signal came before its end.

    The signal also reaches the programs that a model has started. Their death is no fault of the model, and
    must not be stored as an invalid draw.
    """
    try:
        yield
    finally:
        raise_if_signalled()
