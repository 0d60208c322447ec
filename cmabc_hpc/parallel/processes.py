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
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

import cloudpickle

from cmabc_hpc.core.errors import InputError, JobError, ModelError
from cmabc_hpc.parallel.master_worker.messages import Done, Failed, Reference
from cmabc_hpc.parallel.pool import Finished, Pool, Shared
from cmabc_hpc.parallel.resources import this_node

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_START = "import sys; sys.path[:] = sys.argv[1:]; from {here} import serve; serve({descriptor}, {modules!r})"
_COPY_ADVICE = "Move the function and what it needs into a .py file and import it, or leave out workers."

#: How often the caller does its housekeeping, and a worker looks whether the caller is alive.
_LOOK_SECONDS = 0.25


class _Task(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    new_values: dict[int, Any]
    released: list[int]


@dataclass(eq=False)
class _Worker:
    process: subprocess.Popen[bytes]
    connection: Connection
    held: set[int] = field(default_factory=set)
    released: list[int] = field(default_factory=list)


def _start_worker(modules: Sequence[str]) -> _Worker:
    ours, theirs = socket.socketpair()
    threads = dict.fromkeys(_THREAD_VARIABLES, os.environ.get("OMP_NUM_THREADS") or "1")
    start = _START.format(here=__name__, descriptor=theirs.fileno(), modules=list(modules))
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-c", start, *map(str, sys.path)],
            stdin=subprocess.DEVNULL,
            env=threads | dict(os.environ),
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
        shared = {each.identity: each.value for each in arguments if isinstance(each, Shared)}
        new = {identity: value for identity, value in shared.items() if identity not in worker.held}
        sent = tuple(Reference(each.identity) if isinstance(each, Shared) else each for each in arguments)
        try:
            message = cloudpickle.dumps(_Task(function, sent, new, worker.released))
        except Exception as error:
            raise InputError(f"workers: the model cannot be copied ({error}). {_COPY_ADVICE}") from None
        try:
            worker.connection.send_bytes(message)
        except OSError:
            raise _death(worker) from None
        worker.held.update(new)
        worker.released = []
        self._tags[worker] = tag
        if memory:
            self._memory_heavy.add(worker)

    def release(self, shared: Shared[Any]) -> None:
        """Tell the processes, with their next tasks, to forget a shared argument."""
        for worker in self._all:
            if shared.identity in worker.held:
                worker.held.remove(shared.identity)
                worker.released.append(shared.identity)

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
        task: _Task = pickle.loads(message)
    except Exception as error:
        return Failed(InputError(f"workers: a worker cannot load the model ({error}). {_COPY_ADVICE}"))
    values |= task.new_values
    for identity in task.released:
        del values[identity]
    arguments = [values[each.identity] if isinstance(each, Reference) else each for each in task.arguments]
    start = time.monotonic()
    try:
        return Done(task.function(*arguments), time.monotonic() - start)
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
