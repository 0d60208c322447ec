"""What the master and its workers say to each other."""

from __future__ import annotations

from typing import Any, NamedTuple

from cmabc_hpc.parallel.master_worker.neighbour import Process
from cmabc_hpc.parallel.master_worker.provenance import Loaded
from cmabc_hpc.parallel.resources import Memory


class Hello(NamedTuple):
    """A worker's first message: where it runs, and what it finds there.

    `process` is the one that could freeze, and `launched` the one whose death counts: its guard, if it has one,
    which knows the cause.
    """

    host: str
    cores: frozenset[int]
    memory: Memory
    process: Process
    launched: Process
    doorbell: str
    loaded: tuple[Loaded, ...] = ()


class Welcome(NamedTuple):
    """The answer: the rank on the same node whose death the worker reports, and how it reaches the master.

    `doorbell` is empty unless the master rings the worker's. `crowding` counts the node's ranks for each core.
    """

    neighbour: int
    process: Process
    doorbell: str
    crowding: float


class Reference(NamedTuple):
    """Stands, among a task's arguments, for a shared value that the worker holds."""

    identity: int


class Task(NamedTuple):
    """`call` is the pickle of a function and its arguments, and `new_values` has those of shared values."""

    call: Any
    new_values: dict[int, Any]
    released: list[int]


class Done(NamedTuple):
    """A task's result, with the code and inputs that the worker has loaded since its last message."""

    result: Any
    seconds: float
    loaded: tuple[Loaded, ...] = ()


class Failed(NamedTuple):
    """A task's exception, for the master to raise."""

    error: BaseException
    loaded: tuple[Loaded, ...] = ()


class Signalled(NamedTuple):
    """The worker got a signal that stops the job."""

    error: BaseException


class Lost(NamedTuple):
    """The sender's neighbour has died."""

    rank: int


class RollCall(NamedTuple):
    """Asks a worker for a sign of life, and to look at these ranks of its node."""

    processes: dict[int, Process]


class Alive(NamedTuple):
    """The answer to a roll call, and a long task's heartbeat. `frozen` has each rank that could be seen."""

    frozen: dict[int, bool]


class Goodbye(NamedTuple):
    """The master's last message to a worker, and the answer."""
