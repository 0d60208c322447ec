"""Messages between ranks: the only module that knows MPI.

Nothing here blocks in MPI, where a rank would spin on its core and miss signals. Ranks poll, and sleep.
"""

from __future__ import annotations

import os
import pickle
import socket
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from cmabc_hpc.core.errors import InputError

MASTER = 0

_MPICH_FAMILY = ("MPICH", "Intel MPI", "MVAPICH")


def _mismatch(evidence: str) -> InputError:
    return InputError(
        f"{evidence}: the launcher does not match the MPI library. Start it with the mpirun of the MPI that "
        "mpi4py uses (for the mpich extra, the one beside python), or with srun --mpi=pmi2 or --mpi=pmix."
    )


def _load_library() -> Any:
    """Return mpi4py's MPI module, with MPI not yet started."""
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"mpi4py cannot load an MPI library ({str(error).splitlines()[0]}). Load your site's MPI "
            "module, or pip install mpich."
        ) from None
    return MPI


class World:
    """This rank's end of MPI_COMM_WORLD."""

    def __init__(self, launched: int | None, launched_as: int = 0) -> None:
        mpi = _load_library()
        vendor = mpi.get_vendor()[0]
        # Starting MPI would abort with a message about its own internals.
        if "OMPI_COMM_WORLD_SIZE" in os.environ and vendor in _MPICH_FAMILY:
            raise _mismatch(f"this is Open MPI's mpirun, but mpi4py uses {vendor}")
        if not mpi.Is_initialized():
            # Every rank would print it. One of them reports a real mismatch below.
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            mpi.Init_thread(mpi.THREAD_FUNNELED)
        self._comm = mpi.COMM_WORLD
        self.rank: int = self._comm.rank
        self.size: int = self._comm.size
        self.host = socket.gethostname()
        self._sending: list[tuple[Any, bytes]] = []
        self._status = mpi.Status()
        if launched not in (None, self.size) or launched_as >= self.size:
            raise _mismatch(f"{launched or 'several'} processes were started, but {vendor} sees {self.size}")

    def send(self, rank: int, message: Any) -> None:
        """Start a send. Each worker has one task at a time, so few are ever under way."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._sending.append((self._comm.Isend(data, rank), data))

    def unsent_bytes(self) -> int:
        """Move the sends on, and return the size of those that are still under way."""
        self._sending = [(request, data) for request, data in self._sending if not request.Test()]
        return sum(len(data) for _, data in self._sending)

    def poll(self) -> tuple[int, Any] | None:
        """Return a message that has arrived, with its sender."""
        self.unsent_bytes()
        # A probe that finds nothing still takes in what has arrived, for the next one to find.
        for _ in range(2):
            if message := self._comm.improbe(status=self._status):
                return self._status.source, message.recv()
        return None

    def receive(self, longest_sleep: float, meanwhile: Callable[[], None]) -> tuple[int, Any]:
        """Wait for a message. Each sleep is a small part of the wait so far, which bounds the delay."""
        start = time.monotonic()
        while (arrival := self.poll()) is None:
            meanwhile()
            time.sleep(min(0.001 if self._sending else longest_sleep, (time.monotonic() - start) / 8))
        return arrival

    def abort(self, exit_status: int) -> NoReturn:
        """End every rank at once, when some cannot be asked to."""
        sys.stdout.flush()
        sys.stderr.flush()
        # The reason has been given; the library would add a line that looks like a crash.
        time.sleep(0.2)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        self._comm.Abort(exit_status)
        os._exit(exit_status)
