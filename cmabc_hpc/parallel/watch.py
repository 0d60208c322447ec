"""Keeps a rank responsive inside a long task, and ends a model call that takes too long.

A timer signal runs the checks. Python handles it between bytecodes and in interrupted sleeps, so it needs no
thread, and MPI needs no thread support.
"""

from __future__ import annotations

import faulthandler
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cmabc_hpc.errors import Stopped

TICK_SECONDS = 0.5

#: How long past its time-out a call may stay in compiled code, where no signal handler runs.
_GRACE_SECONDS = 10

_checks: list[Callable[[], None]] = []
_ticking = False


def _tick(*_: object) -> None:
    # Taken off the list while they run, because a slow check can outlast the next tick.
    checks = _checks[:]
    _checks.clear()
    try:
        for check in checks:
            check()
    finally:
        _checks[:] = checks


def start_ticking() -> None:
    """Turn the timer on. The command line does; a notebook's signals are left alone."""
    global _ticking
    _ticking = True
    signal.signal(signal.SIGALRM, _tick)
    signal.siginterrupt(signal.SIGALRM, False)
    signal.setitimer(signal.ITIMER_REAL, TICK_SECONDS, TICK_SECONDS)


def stop_ticking() -> None:
    """Turn the timer off: once the interpreter drops its handlers at exit, a tick would kill it."""
    global _ticking
    _ticking = False
    signal.setitimer(signal.ITIMER_REAL, 0)


@contextmanager
def watching(check: Callable[[], None]) -> Iterator[None]:
    """Call `check` on every tick inside the block. It may raise."""
    _checks.append(check)
    try:
        yield
    finally:
        _checks.remove(check)


@contextmanager
def call_limit(seconds: float | None, describe: Callable[[], str]) -> Iterator[None]:
    """Stop the job if the block, a model call at the parameters `describe()`, outlasts `seconds`."""
    if seconds is None or not _ticking:
        yield
        return
    deadline = time.monotonic() + seconds

    def check() -> None:
        if time.monotonic() > deadline:
            raise Stopped(
                f"a model call at {describe()} took over model.timeout = {seconds:g} s. "
                "Raise the time-out, or make the model return NaN there",
                "timeout",
            )

    faulthandler.dump_traceback_later(seconds + _GRACE_SECONDS, exit=True, file=sys.__stderr__ or 2)
    try:
        with watching(check):
            yield
    finally:
        faulthandler.cancel_dump_traceback_later()
