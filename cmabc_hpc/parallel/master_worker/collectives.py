"""MPI_COMM_WORLD as a user's code sees it.

Each rank imports and calls a model in its own time, so a collective operation would wait for ever. But the
master imports first. What it broadcasts then can be replayed to the others, and a barrier after its work is
already met. Any other operation is refused by name. The rank and the size stay true, since models name their
scratch files by them.
"""

from __future__ import annotations

import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NoReturn

from cmabc_hpc.core.errors import InputError, ModelError

_NEEDS_OTHER_RANKS = re.compile(
    r"i?(all)?(gather|reduce|scatter|toall|scan|exscan|[bsr]?send|recv|m?probe|bcast|barrier|split|create|spawn)",
    re.IGNORECASE,
)

#: What this process broadcast as the master. A model takes it along to the workers.
recorded: list[bytes] = []

#: What is yet to be replayed. None outside an import.
_replay: Iterator[bytes] | None = None


def _refuse(operation: str) -> NoReturn:
    raise InputError(
        f"the model calls MPI.COMM_WORLD.{operation}, which would wait for ever: each rank imports and calls "
        "the model in its own time. Only a barrier or a broadcast from rank 0, while the model is imported, "
        "can be honoured. Use MPI.COMM_SELF in the model; the job shares its calls among the ranks."
    )


def _refusal(operation: str) -> Callable[..., NoReturn]:
    return lambda *_, **__: _refuse(operation)


def _from_master(operation: str, rank: int, root: int, content: Callable[[], bytes]) -> bytes:
    if _replay is None or root:
        _refuse(operation)
    if rank:
        return sent if (sent := next(_replay, None)) is not None else _refuse(operation)
    recorded.append(content())
    return recorded[-1]


@cache
def _stand_in(mpi: Any) -> None:
    class World(mpi.Intracomm):
        def bcast(self, obj: Any = None, root: int = 0) -> Any:
            return pickle.loads(_from_master("bcast", self.rank, root, lambda: pickle.dumps(obj)))

        def Bcast(self, buf: Any, root: int = 0) -> None:
            memory = mpi.buffer(buf[0] if isinstance(buf, list | tuple) else buf)
            sent = _from_master("Bcast", self.rank, root, memory.tobytes)
            if self.rank:
                memory[:] = sent

        def Barrier(self) -> None:
            if _replay is None:
                _refuse("Barrier")

        def Dup(self, info: Any = None) -> World:
            return self

        def Free(self) -> None:
            pass

        def Abort(self, errorcode: int = 0) -> NoReturn:
            raise ModelError(
                f"the model called MPI.COMM_WORLD.Abort({errorcode}). Make it return NaN instead."
            )

        barrier, Clone, free = Barrier, Dup, Free

    for name in dir(World):
        if _NEEDS_OTHER_RANKS.match(name) and name not in vars(World):
            setattr(World, name, _refusal(name))
    mpi.COMM_WORLD = World(mpi.COMM_WORLD)


@contextmanager
def importing(broadcasts: list[bytes]) -> Iterator[None]:
    """Let the block import a user's code. `broadcasts` are those that the master has `recorded`."""
    global _replay
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        _stand_in(mpi)
    _replay = iter(broadcasts)
    try:
        yield
    finally:
        _replay = None
