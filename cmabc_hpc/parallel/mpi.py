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
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

import numpy as np

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.memory import keep_freed_memory
from cmabc_hpc.parallel.doorbell import Doorbell

MASTER = 0

_MPICH_FAMILY = ("MPICH", "Intel MPI", "MVAPICH")

#: A message is one small pickle, or else a list of sizes and then the pieces of a pickle and its buffers.
_WHOLE, _SIZES, _PIECE = range(3)

#: Before MPI 4 a count is a 32-bit integer, so no piece may reach 2 GiB.
_PIECE_BYTES = 2**30

#: A buffer this large travels from where it lies, and is not copied into the pickle.
_SEPARATE_BYTES = 2**18

#: A transfer moves only while both ends poll. One that is slower than this has a silent rank at its other end.
_TRANSFER_SLEEP_SECONDS, _SLOWEST_BYTES_A_SECOND, _SLOWEST_START_SECONDS = 3e-4, 1e6, 5.0

#: The sleeps of a rank whose doorbell announces its messages. The longest bounds the delay of a stop.
_SHORTEST_NAP_SECONDS, _LONGEST_NAP_SECONDS = 0.01, 0.2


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


class _Transfer(NamedTuple):
    """A message on its way: the requests that are still open, and the pickle followed by its buffers."""

    requests: list[Any]
    frames: list[Any]


class _Never:
    """Stands for a request that has failed."""

    def Test(self) -> bool:
        return False


def _frames(message: Any) -> list[Any]:
    buffers: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _SEPARATE_BYTES:
            return True
        buffers.append(buffer.raw())
        return False

    return [pickle.dumps(message, 5, buffer_callback=stays_inside), *buffers]


def _room(size: int) -> Any:
    """Return memory to receive a large message into. Unlike a bytearray, NumPy does not clear it first."""
    keep_freed_memory()
    return np.empty(size, np.uint8).data


def _pieces(frames: list[Any]) -> list[memoryview]:
    views = [memoryview(frame) for frame in frames]
    return [view[at : at + _PIECE_BYTES] for view in views for at in range(0, len(view), _PIECE_BYTES)]


class World:
    """This rank's end of MPI_COMM_WORLD.

    Attributes
    ----------
    is_rung
        Whether every rank that writes to this one rings its `doorbell`, so that it need hardly poll.
    """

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
        self.doorbell = Doorbell()
        self.is_rung = False
        self._doorbells: dict[int, str] = {}
        self._sending: list[_Transfer] = []
        self._receiving: dict[int, deque[_Transfer]] = {}
        self._hurry_until = 0.0
        self._broken_link = mpi.Exception
        self._status = mpi.Status()
        if launched not in (None, self.size) or launched_as >= self.size:
            raise _mismatch(f"{launched or 'several'} processes were started, but {vendor} sees {self.size}")

    def ring_from_now_on(self, rank: int, address: str) -> bool:
        """Announce each message to `rank` at its doorbell. False if that is out of reach."""
        if address and self.doorbell.ring(address):
            self._doorbells[rank] = address
        return rank in self._doorbells

    def _hurry(self, frames: list[Any]) -> None:
        seconds = _SLOWEST_START_SECONDS + sum(map(len, frames)) / _SLOWEST_BYTES_A_SECOND
        self._hurry_until = max(self._hurry_until, time.monotonic() + seconds)

    def _is_complete(self, transfer: _Transfer) -> bool:
        # A transfer over a broken link never completes, and the rank at its other end is found silent.
        try:
            while transfer.requests and transfer.requests[-1].Test():
                transfer.requests.pop()
        except self._broken_link:
            transfer.requests[:] = [_Never()]
        return not transfer.requests

    def send(self, rank: int, message: Any) -> None:
        """Start a send. Large buffers in the message must not change until it has arrived."""
        frames = _frames(message)
        parts = [(frames[0], _WHOLE)]
        if len(frames) > 1 or len(frames[0]) > _PIECE_BYTES:
            parts = [(piece, _PIECE) for piece in _pieces(frames)]
            parts.insert(0, (pickle.dumps([len(frame) for frame in frames]), _SIZES))
        transfer = _Transfer([], [data for data, _ in parts])
        with suppress(self._broken_link):
            transfer.requests.extend(self._comm.Isend(data, rank, tag) for data, tag in parts)
        if not self._is_complete(transfer):
            self._sending.append(transfer)
            self._hurry(frames)
        if rank in self._doorbells:
            self.doorbell.ring(self._doorbells[rank])

    def unsent_bytes(self) -> int:
        """Move the sends on, and return the size of those that are still under way."""
        self._sending = [transfer for transfer in self._sending if not self._is_complete(transfer)]
        return sum(len(frame) for transfer in self._sending for frame in transfer.frames)

    def _start_receiving(self) -> bool:
        # A probe that finds nothing still takes in what has arrived, for the next one to find.
        probe, status = self._comm.Improbe, self._status
        if not (message := probe(status=status) or probe(status=status)):
            return False
        rank, frames = status.source, [bytearray(status.count)]
        if status.tag == _WHOLE:
            requests = [message.Irecv(frames[0])]
        else:
            message.Recv(frames[0])
            frames = [_room(size) for size in pickle.loads(frames[0])]
            requests = [self._comm.Irecv(piece, rank, _PIECE) for piece in _pieces(frames)]
        self._receiving.setdefault(rank, deque()).append(transfer := _Transfer(requests, frames))
        if not self._is_complete(transfer):
            self._hurry(frames)
        return True

    def poll(self) -> tuple[int, Any] | None:
        """Return a message that has arrived, with its sender. Those of one sender come in order."""
        if self._sending:
            self.unsent_bytes()
        while True:
            for rank, transfers in self._receiving.items():
                if self._is_complete(transfers[0]):
                    pickled, *buffers = transfers.popleft().frames
                    if not transfers:
                        del self._receiving[rank]
                    return rank, pickle.loads(pickled, buffers=buffers)
            if not self._start_receiving():
                return None

    def sleep(self, waited: float, longest_sleep: float) -> bool:
        """Sleep between two polls, and return whether the doorbell ended that.

        Each sleep is a small part of the seconds `waited` so far, which bounds the delay.
        """
        if (self._sending or self._receiving) and time.monotonic() < self._hurry_until:
            return self.doorbell.sleep(min(_TRANSFER_SLEEP_SECONDS, waited / 8))
        if self.is_rung:
            return self.doorbell.sleep(min(_LONGEST_NAP_SECONDS, _SHORTEST_NAP_SECONDS + 4 * waited))
        return self.doorbell.sleep(min(longest_sleep, waited / 8))

    def receive(self, longest_sleep: float, meanwhile: Callable[[], None]) -> tuple[int, Any]:
        """Wait for a message."""
        start = time.monotonic()
        while (arrival := self.poll()) is None:
            meanwhile()
            if self.sleep(time.monotonic() - start, longest_sleep):
                start = time.monotonic()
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
