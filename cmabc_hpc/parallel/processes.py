"""A pool of processes on this machine, for callers that have no MPI, such as a notebook.

Workers are new interpreters, because a fork hangs in libraries that have started threads, as OpenMP and JAX do.
They never import the caller's script: cloudpickle carries the functions that it, or a notebook, defines.
"""

from __future__ import annotations

import importlib
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle

from cmabc_hpc.core.errors import InputError, JobError, ModelError
from cmabc_hpc.parallel.launcher import thread_settings
from cmabc_hpc.parallel.master_worker.messages import Done, Failed
from cmabc_hpc.parallel.master_worker.shared_values import SharedValues, unpack
from cmabc_hpc.parallel.pool import Finished, Pool, Shared
from cmabc_hpc.parallel.resources import this_node

_START = "import sys; sys.path[:] = sys.argv[1:]; from {here} import serve; serve({descriptor}, {modules!r})"
_COPY_ADVICE = "Move the function and what it needs into a .py file and import it, or leave out workers."

#: How often the caller does its housekeeping, and a worker looks whether the caller is alive.
_LOOK_SECONDS = 0.25


@dataclass(eq=False)
class _Worker:
    process: subprocess.Popen[bytes]
    connection: Connection


def _start_worker(modules: Sequence[str]) -> _Worker:
    ours, theirs = socket.socketpair()
    start = _START.format(here=__name__, descriptor=theirs.fileno(), modules=list(modules))
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-c", start, *map(str, sys.path)],
            stdin=subprocess.DEVNULL,
            env=os.environ | thread_settings(),
            pass_fds=[theirs.fileno()],
            # Its own group, so that the programs that a model starts end with the worker.
            process_group=0,
        )
    return _Worker(process, Connection(ours.detach()))


def _death(worker: _Worker) -> ModelError:
    status = worker.process.wait()
    how = f"with status {status}" if status >= 0 else f"by signal {-status} ({signal.strsignal(-status)})"
    return ModelError(
        f"a worker's process ended {how}. The model stopped or crashed it, or memory ran out. "
        "Make the model return NaN where it has no value, or use fewer workers."
    )


class ProcessPool(Pool):
    """The workers import `modules` at once, rather than each at its first task. `close` must be called."""

    def __init__(self, workers: int, modules: Sequence[str] = ()) -> None:
        super().__init__()
        self.workers, self.ranks = workers, workers + 1
        self._node = this_node()
        self._all = [_start_worker(modules) for _ in range(workers)]
        self._idle = list(self._all)
        self._tags: dict[_Worker, Any] = {}
        self._memory_heavy: set[_Worker] = set()
        self._shared_values = SharedValues(cloudpickle.dumps)

    def capacity(self, memory: float) -> int:
        """Count the tasks of `memory` bytes that this machine and the workers can hold."""
        return min(self.workers, self._node.slots(memory))

    def idle(self, memory: float = 0) -> int:
        """Count the processes that could start a task of `memory` bytes now."""
        if not memory:
            return len(self._idle)
        # One task is let through if none seems to fit, rather than wait for ever.
        return min(len(self._idle), max(0, max(self.capacity(memory), 1) - len(self._memory_heavy)))

    def submit(self, tag: Any, function: Callable[..., Any], *arguments: Any, memory: float = 0) -> None:
        """Send a task to an idle process, by cloudpickle, so that a notebook's functions can travel."""
        worker = self._idle.pop()
        try:
            packed = self._shared_values.pack(function, arguments)
        except Exception as error:
            raise InputError(f"workers: the model cannot be copied ({error}). {_COPY_ADVICE}") from None
        try:
            worker.connection.send_bytes(
                pickle.dumps(self._shared_values.task_for(worker.process.pid, packed), 5)
            )
        except OSError:
            raise _death(worker) from None
        self._tags[worker] = tag
        if memory:
            self._memory_heavy.add(worker)

    def release(self, shared: Shared[Any]) -> None:
        """Tell the processes, with their next tasks, to forget a shared argument."""
        self._shared_values.release(shared)

    def _next_to_report(self) -> _Worker:
        while True:
            self.housekeeping()
            ready = wait([worker.connection for worker in self._tags], _LOOK_SECONDS)
            for worker in self._tags:
                if worker.connection in ready:
                    return worker
                # A dead worker's connection stays open while a child of the model's holds it.
                if worker.process.poll() is not None:
                    raise _death(worker)

    def wait(self) -> Finished:
        """Return the next task to finish, or raise its error or the death of its process."""
        assert self._tags, "no task was submitted"
        start = time.monotonic()
        worker = self._next_to_report()
        self.waiting_seconds += time.monotonic() - start
        try:
            message = pickle.loads(worker.connection.recv_bytes())
        except (EOFError, OSError):
            raise _death(worker) from None
        if isinstance(message, Failed):
            raise message.error
        self._idle.append(worker)
        self._memory_heavy.discard(worker)
        self.busy_seconds += message.seconds
        self.tasks_done += 1
        return Finished(self._tags.pop(worker), message.result, message.seconds)

    def close(self, exit_status: int) -> None:
        """End the processes, and any that the model has started."""
        for worker in self._all:
            worker.connection.close()
        for worker in self._all:
            # An idle worker leaves by itself, which lets the model's exit handlers run.
            if not exit_status and worker not in self._tags:
                with suppress(subprocess.TimeoutExpired):
                    worker.process.wait(4 * _LOOK_SECONDS)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(worker.process.pid, signal.SIGKILL)
            worker.process.wait()


def _end_with(caller: int) -> None:
    while os.getppid() == caller:
        time.sleep(_LOOK_SECONDS)
    os.killpg(0, signal.SIGKILL)


def _perform(message: bytes, values: dict[int, Any]) -> Done | Failed:
    try:
        function, arguments = unpack(pickle.loads(message), values)
    except Exception as error:
        return Failed(InputError(f"workers: a worker cannot load the model ({error}). {_COPY_ADVICE}"))
    start = time.monotonic()
    try:
        return Done(function(*arguments), time.monotonic() - start)
    except JobError as error:
        return Failed(error)
    except MemoryError:
        return Failed(JobError("a worker ran out of memory. Use fewer workers."))
    except Exception:
        return Failed(JobError(f"a worker failed unexpectedly:\n{traceback.format_exc()}"))


def serve(descriptor: int, modules: Sequence[str]) -> None:
    """Be a worker: do the tasks that come through `descriptor`, until the caller closes it or dies."""
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    os.set_inheritable(descriptor, False)
    for module in modules:
        importlib.import_module(module)
    connection = Connection(descriptor)
    values: dict[int, Any] = {}
    with suppress(EOFError, ConnectionError):
        while True:
            connection.send_bytes(cloudpickle.dumps(_perform(connection.recv_bytes(), values)))
