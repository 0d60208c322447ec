"""What the master and its workers say to each other."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from cmabc_hpc.parallel.resources import Memory


class Hello(NamedTuple):
    """A worker's first message: where it runs, and what it finds there."""

    host: str
    pid: int
    cores: frozenset[int]
    memory: Memory


class Watch(NamedTuple):
    """Names the rank on the same node whose death a worker reports."""

    rank: int
    pid: int


class Reference(NamedTuple):
    """Stands, among a task's arguments, for a shared value that the worker holds."""

    identity: int


class Task(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    new_values: dict[int, Any]
    released: list[int]


class Done(NamedTuple):
    result: Any
    seconds: float


class Failed(NamedTuple):
    """An exception for the master to raise: a task's, or a `Stopped` when the worker got a signal."""

    error: BaseException


class Lost(NamedTuple):
    rank: int


class Goodbye(NamedTuple):
    """The master's last message to a worker, and the answer."""
