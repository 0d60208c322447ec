"""Signals that ask the job to stop. The handler only takes note; the job stops where it safely can."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from cmabc_hpc.core.errors import Stopped

STOPS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

_received: list[str] = []

#: The signal mask of each thread that is in the middle of a fork.
_masks: dict[int, set[int | signal.Signals]] = {}


def interrupt_system_calls() -> None:
    """Let the timer of `watch` reach a model that waits in a system call, as for a program it started."""
    signal.siginterrupt(signal.SIGALRM, True)


def _take_note(number: int, _: object) -> None:
    # A repeat changes nothing, because scancel delivers TERM twice.
    _received.append(signal.Signals(number).name)
    interrupt_system_calls()


def listen() -> None:
    """Install the handler for the signals of `STOPS`."""
    for number in STOPS:
        signal.signal(number, _take_note)


def _share_alarm(tick: Any, users: Any, number: int, frame: object) -> None:
    """A model may time itself out with `signal.alarm`, which replaces the job's repeating timer."""
    (tick if signal.getitimer(signal.ITIMER_REAL)[1] else users)(number, frame)


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Take back the job's signals after a block of users' code, which may have set handlers of its own."""
    is_listening = signal.getsignal(signal.SIGTERM) is _take_note
    handlers = {number: signal.getsignal(number) for number in (*STOPS, signal.SIGALRM) if is_listening}
    timer = signal.getitimer(signal.ITIMER_REAL)[1]
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if (users := signal.getsignal(number)) is not handler:
                is_shared = number == signal.SIGALRM and callable(users) and callable(handler)
                signal.signal(number, partial(_share_alarm, handler, users) if is_shared else handler)
                signal.siginterrupt(number, number in STOPS or bool(_received))
        if is_listening and signal.getitimer(signal.ITIMER_REAL)[1] != timer:
            signal.setitimer(signal.ITIMER_REAL, timer, timer)


def _before_fork() -> None:
    # Until the child has dropped the handlers, it would swallow a signal.
    _masks[threading.get_ident()] = signal.pthread_sigmask(signal.SIG_BLOCK, STOPS)


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _masks.pop(threading.get_ident()))


def _in_child() -> None:
    """A model's child process must die of TERM, with which a multiprocessing pool ends its workers."""
    if signal.getsignal(signal.SIGTERM) is _take_note:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _after_fork()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)


def pending_stop() -> Stopped | None:
    """Return the exception for the first signal received, if there was one."""
    return Stopped(f"the job got {_received[0]}", _received[0]) if _received else None


def raise_if_signalled() -> None:
    """Raise `Stopped` if a signal has asked the job to stop."""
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
