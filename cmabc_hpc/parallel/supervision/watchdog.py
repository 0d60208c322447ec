"""Keeps a rank responsive inside a long task, and ends a model call that takes too long.

A timer signal runs the checks. Python handles it between bytecodes and in interrupted sleeps, so they run in
the main thread, and MPI needs no thread support.
"""

from __future__ import annotations

import faulthandler
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache

from cmabc_hpc.core.errors import Stopped
from cmabc_hpc.core.log import say
from cmabc_hpc.parallel.supervision import guard, rank_state
from cmabc_hpc.parallel.supervision.signals import interrupt_system_calls

TICK_SECONDS = 0.5

#: How long past its time-out a call may stay in compiled code, where no signal handler runs.
_GRACE_SECONDS = 6

_checks: list[Callable[[], None]] = []
_surroundings: list[Callable[[], AbstractContextManager[None]]] = []
_ticking = False
_seconds_in_checks = 0.0


class _Interrupt(BaseException):
    """Unwinds a block whose check has failed."""


def _tick(*_: object) -> None:
    global _seconds_in_checks
    # Taken off the list while they run, because a slow check can outlast the next tick.
    checks, start = _checks[:], time.monotonic()
    _checks.clear()
    rank = rank_state.current
    was_in_model, rank.is_in_model = rank.is_in_model, False
    try:
        guard.pause_with_guard()
        with ExitStack() as stack:
            for surrounding in _surroundings if checks else ():
                stack.enter_context(surrounding())
            for check in reversed(checks):
                check()
    finally:
        rank.is_in_model = was_in_model
        _checks[:] = checks
        _seconds_in_checks += time.monotonic() - start if checks else 0


@contextmanager
def checks_within(surrounding: Callable[[], AbstractContextManager[None]]) -> Iterator[None]:
    """Run the checks that interrupt the block inside `surrounding()`, which undoes what the block has set up."""
    try:
        _surroundings.append(surrounding)
        yield
    finally:
        _surroundings.remove(surrounding)


@cache
def first_stderr() -> int:
    """A descriptor of standard error as it is at the first call, whatever a model makes of it later."""
    return os.dup(2)


def _own_time() -> float:
    """A clock that stands still during checks, so that a slow save does not count against a model."""
    return time.monotonic() - _seconds_in_checks


def start_ticking() -> None:
    """Turn the timer on. The command line does; a notebook's signals are left alone."""
    global _ticking
    _ticking = True
    signal.signal(signal.SIGALRM, _tick)
    # A model's compiled code may not expect its reads and writes to be interrupted.
    signal.siginterrupt(signal.SIGALRM, False)
    signal.setitimer(signal.ITIMER_REAL, TICK_SECONDS, TICK_SECONDS)


def stop_ticking() -> None:
    """Turn the timer off: once the interpreter drops its handlers at exit, a tick would kill it."""
    global _ticking
    _ticking = False
    signal.setitimer(signal.ITIMER_REAL, 0)


@contextmanager
def watching(check: Callable[[], None]) -> Iterator[None]:
    """Call `check` on every tick inside the block. If it raises, so does the block, whatever it catches."""
    failures: list[BaseException] = []

    def guarded() -> None:
        if not failures:
            try:
                return check()
            except BaseException as error:
                failures.append(error)
        raise _Interrupt

    try:
        _checks.append(guarded)
        yield
    except BaseException:
        if not failures:
            raise
    finally:
        _checks.remove(guarded)
    if failures:
        raise failures[0] from None


@contextmanager
def _last_resorts(seconds: float, complaint: Callable[[], str]) -> Iterator[None]:
    """Deal with a block that is still running after `seconds`, somewhere that no tick reaches."""
    returned = threading.Event()

    def watch() -> None:
        if not returned.wait(seconds + TICK_SECONDS):
            interrupt_system_calls()
            if not returned.wait(_GRACE_SECONDS / 2):
                say(f"stopped: {complaint()}. It is in compiled code:")

    threading.Thread(target=watch, daemon=True).start()
    # This one works even if the compiled code holds the interpreter's lock.
    faulthandler.dump_traceback_later(seconds + _GRACE_SECONDS, exit=True, file=first_stderr())
    rank_state.current.limit_call(seconds + _GRACE_SECONDS / 2)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()
        rank_state.current.limit_call(None)
        returned.set()


@contextmanager
def call_limit(seconds: float | None, describe: Callable[[], str]) -> Iterator[None]:
    """Stop the job if the block, a model call at the parameters `describe()`, outlasts `seconds`."""
    if seconds is None or not _ticking:
        yield
        return
    deadline = _own_time() + seconds

    def complaint() -> str:
        return (
            f"a model call at {describe()} took over model.timeout = {seconds:g} s. "
            "Raise the time-out, or make the model return NaN there"
        )

    def check() -> None:
        if _own_time() > deadline:
            raise Stopped(complaint(), "timeout")

    with _last_resorts(seconds, complaint), watching(check):
        yield
