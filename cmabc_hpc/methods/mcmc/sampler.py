"""Runs one chain of Stan's NUTS sampler in this process.

pystan's own ``sample`` starts an HTTP server, forks one process for each core of the node and caches every
seeded fit. That does not suit an MPI rank, so this calls the function of the compiled program that pystan
would call, with the same arguments. Stan reports over a Unix socket in a private folder.
"""

from __future__ import annotations

import importlib.util
import json
import os
import select
import signal
import socket
import tempfile
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import JobError

#: Stan's defaults, but for the range of starting points: R-hat needs them spread wider than the posterior.
TUNING = {
    "init_radius": 4.0,
    "num_thin": 1,
    "save_warmup": False,
    "refresh": 100,
    "stepsize": 1.0,
    "stepsize_jitter": 0.0,
    "max_depth": 10,
    "gamma": 0.05,
    "kappa": 0.75,
    "t0": 10.0,
    "init_buffer": 75,
    "term_buffer": 50,
    "window": 25,
}


class Chain(NamedTuple):
    """The (draws, d) points in the program's z, and the gradient calls and divergences that they took."""

    z: Array
    gradients: int
    divergences: int


@cache
def _stan_thread(process: int) -> ThreadPoolExecutor:
    """The thread that loads and runs Stan, whose autodiff stack exists only in the thread that loaded it.

    Signals stay with the main thread, which is then free to stop the job during a chain.
    """
    return ThreadPoolExecutor(1, "stan", signal.pthread_sigmask, (signal.SIG_BLOCK, signal.valid_signals()))


@cache
def _load(library: Path, process: int) -> ModuleType:
    spec = importlib.util.spec_from_file_location("stan_services", library)
    assert spec is not None and spec.loader is not None
    try:
        module = importlib.util.module_from_spec(spec)
    except ImportError as error:
        raise JobError(
            f"cannot load the compiled Stan program: {error}. Delete {library} to rebuild it."
        ) from None
    spec.loader.exec_module(module)
    return module


def _run(library: Path, address: str, arguments: Record) -> int:
    return _load(library, os.getpid()).hmc_nuts_diag_e_adapt_wrapper(address, **arguments)


def _receive(listener: socket.socket, running: Future[int], stack: ExitStack) -> list[bytes]:
    """Collect the lines from all of Stan's connections, until it has returned."""
    received: dict[socket.socket, bytearray] = {}
    watched = [listener]
    while True:
        finished = running.done()
        poll = select.poll()
        for source in watched:
            poll.register(source, select.POLLIN)
        if received and len(watched) == 1:
            wait([running], 0.05)
        ready = {descriptor for descriptor, _ in poll.poll(0 if finished or len(watched) == 1 else 50)}
        if finished and not ready:
            return [line for text in received.values() for line in bytes(text).splitlines()]
        for source in [source for source in watched if source.fileno() in ready]:
            if source is listener:
                connection = stack.enter_context(listener.accept()[0])
                received[connection] = bytearray()
                watched.append(connection)
            elif chunk := source.recv(1 << 20):
                received[source] += chunk
            else:
                watched.remove(source)
        # Waking for each draw would cost more than the draw.
        time.sleep(1e-3)


def _socket_parent() -> str:
    """A socket's path has room for about 100 characters, which a batch system's TMPDIR can exceed."""
    folder = tempfile.gettempdir()
    return folder if len(os.fsencode(folder)) < 70 else "/tmp"


def sample(
    library: Path, data: Record, *, seed: int, draws: int, warmup: int, acceptance: float = 0.8
) -> Chain:
    """Return one chain of the compiled program `library`. The same arguments give the same chain."""
    arguments = {"data": data, "init": {}, "random_seed": seed, "chain": 1, **TUNING}
    arguments |= {"num_samples": draws, "num_warmup": warmup, "delta": acceptance}
    with tempfile.TemporaryDirectory(prefix="cmabc-", dir=_socket_parent()) as folder, ExitStack() as stack:
        # Runs last: if the job is stopping, Stan's next write to a closed socket ends its chain.
        started: list[Future[int]] = []
        stack.callback(wait, started)
        listener = stack.enter_context(socket.socket(socket.AF_UNIX))
        listener.bind(f"{folder}/stan")
        listener.listen(8)
        started.append(_stan_thread(os.getpid()).submit(_run, library, f"{folder}/stan", arguments))
        lines = _receive(listener, started[0], stack)
    try:
        failure = "an error code" if started[0].result() else ""
    except (RuntimeError, ValueError) as error:
        failure = str(error)
    if failure:
        said = [json.loads(line)["values"][0] for line in lines if b'"topic":"logger"' in line]
        raise JobError(f"Stan failed: {failure} {' '.join(said[-3:])}")
    messages = json.loads(b"[%s]" % b",".join(line for line in lines if b'"sample","values":{' in line))
    rows = [message["values"] for message in messages]
    names = [name for name in rows[0] if name.startswith("z.")]
    return Chain(
        np.array([[row[name] for name in names] for row in rows]),
        int(sum(row["n_leapfrog__"] for row in rows)),
        int(sum(row["divergent__"] for row in rows)),
    )
