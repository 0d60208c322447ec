"""Sends what a pipeline prints, from Python, C or Fortran, to a file."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress

from cmabc_hpc.parallel.supervision.watchdog import checks_within

_STREAMS = (1, 2)
_C_LIBRARY = ctypes.CDLL(None)


def _point_streams_at(targets: list[int]) -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        # A full disk must not turn into a failure of the model.
        with suppress(OSError, ValueError):
            stream.flush()
    _C_LIBRARY.fflush(None)
    for target, descriptor in zip(targets, _STREAMS, strict=True):
        os.dup2(target, descriptor)


@contextmanager
def _switched(targets: list[int], afterwards: list[int]) -> Iterator[None]:
    try:
        _point_streams_at(targets)
        yield
    finally:
        _point_streams_at(afterwards)


@contextmanager
def diverted(log: int) -> Iterator[None]:
    """Divert both standard streams to the descriptor `log`, except for the job's own messages."""
    usual, logs = [os.dup(descriptor) for descriptor in _STREAMS], [log, log]
    try:
        with (
            checks_within(lambda: _switched(usual, logs)),
            _switched(logs, usual),
            redirect_stdout(sys.__stdout__),
            redirect_stderr(sys.__stderr__),
        ):
            yield
    finally:
        # Again, in case a check came between the two ends of the block above.
        _point_streams_at(usual)
        for descriptor in usual:
            os.close(descriptor)
