"""The pool of a job with several ranks, as the master sees it."""

from __future__ import annotations

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from typing import Any

from cmabc_hpc.core.errors import Stopped
from cmabc_hpc.parallel.messages import Done, Failed, Goodbye, Hello, Lost, Reference, Task, Watch
from cmabc_hpc.parallel.mpi import MASTER, World
from cmabc_hpc.parallel.neighbour import Neighbour
from cmabc_hpc.parallel.pool import Finished, Pool, Shared
from cmabc_hpc.parallel.resources import Node, free_memory
from cmabc_hpc.parallel.worker import introduce

_LONGEST_SLEEP_SECONDS = 0.002

#: How long the master waits for the next goodbye before it ends the job by force.
_GOODBYE_SECONDS = 4.0

#: Each message holds its own copy of the study's data until a worker has taken it.
_MOST_BYTES_UNDER_WAY = 64 * 2**20


class MpiPool(Pool):
    def __init__(self, world: World) -> None:
        super().__init__()
        self._world = world
        self.ranks, self.workers = world.size, world.size - 1
        self._idle = deque(range(1, world.size))
        self._tags: dict[int, Any] = {}
        self._held: dict[int, set[int]] = defaultdict(set)
        self._released: dict[int, list[int]] = defaultdict(list)
        self._hungry: set[int] = set()
        self._veterans: set[int] = set()
        self._early_failure: Failed | None = None
        self._has_lost_rank = False
        self._meet_workers()
        self.started = time.monotonic()

    def _meet_workers(self) -> None:
        hellos = {MASTER: introduce(self._world)}
        while len(hellos) < self.ranks:
            rank, message = self._world.receive(_LONGEST_SLEEP_SECONDS, lambda: None)
            if isinstance(message, Hello):
                hellos[rank] = message
            else:
                self._early_failure = message
        self._host = {rank: hello.host for rank, hello in hellos.items()}
        by_host: dict[str, list[int]] = defaultdict(list)
        for rank in sorted(hellos):
            by_host[self._host[rank]].append(rank)
        self._nodes: dict[str, Node] = {}
        for host, ranks in by_host.items():
            cores = len(frozenset().union(*(hellos[rank].cores for rank in ranks)))
            workers = len(ranks) - (MASTER in ranks)
            self._nodes[host] = Node(min(cores, workers), free_memory([hellos[r].memory for r in ranks]))
            for rank, watched in zip(ranks, [*ranks[1:], ranks[0]], strict=True):
                watch = Watch(watched, hellos[watched].pid)
                if rank == MASTER:
                    self._neighbour = Neighbour(watch)
                else:
                    self._world.send(rank, watch)

    def capacity(self, memory: float) -> int:
        return sum(node.slots(memory) for node in self._nodes.values())

    def _fit_for(self, memory: float) -> list[int]:
        """The idle workers that may take a hungry task. Those that have had one go first: imports stay."""
        running = Counter(self._host[rank] for rank in self._hungry)
        chosen = []
        for rank in sorted(self._idle, key=lambda rank: rank not in self._veterans):
            host = self._host[rank]
            # One task is let through on each node if none seems to fit anywhere, rather than wait for ever.
            if running[host] < (self._nodes[host].slots(memory) or not self.capacity(memory)):
                running[host] += 1
                chosen.append(rank)
        return chosen

    def idle(self, memory: float = 0) -> int:
        return len(self._fit_for(memory) if memory else self._idle)

    def submit(self, tag: Any, function: Callable[..., Any], *arguments: Any, memory: float = 0) -> None:
        if memory:
            rank = self._fit_for(memory)[0]
            self._idle.remove(rank)
            self._hungry.add(rank)
            self._veterans.add(rank)
        else:
            # The worker that reported last is the one that is still awake.
            rank = self._idle.pop()
        held = self._held[rank]
        new = {a.identity: a.value for a in arguments if isinstance(a, Shared) and a.identity not in held}
        held.update(new)
        sent = tuple(Reference(a.identity) if isinstance(a, Shared) else a for a in arguments)
        self._world.send(rank, Task(function, sent, new, self._released.pop(rank, [])))
        self._tags[rank] = tag
        while self._world.unsent_bytes() > _MOST_BYTES_UNDER_WAY:
            self._look_around()
            time.sleep(0.001)

    def release(self, shared: Shared[Any]) -> None:
        for rank, held in self._held.items():
            if shared.identity in held:
                held.remove(shared.identity)
                self._released[rank].append(shared.identity)

    def _lose(self, rank: int) -> Stopped:
        self._has_lost_rank = True
        return Stopped(f"rank {rank} on {self._host[rank]} died, perhaps for lack of memory", "dead worker")

    def _look_around(self) -> None:
        if (rank := self._neighbour.newly_dead()) is not None:
            raise self._lose(rank)
        self.housekeeping()

    def _look_around_while_waiting(self) -> None:
        start = time.monotonic()
        self._look_around()
        self.waiting_seconds -= time.monotonic() - start

    def wait(self) -> Finished:
        assert self._tags, "no task was submitted"
        if self._early_failure:
            raise self._early_failure.error
        self._look_around()
        start = time.monotonic()
        try:
            rank, message = self._world.receive(_LONGEST_SLEEP_SECONDS, self._look_around_while_waiting)
        finally:
            self.waiting_seconds += time.monotonic() - start
        if isinstance(message, Lost):
            raise self._lose(message.rank)
        if not isinstance(message, Done):
            raise message.error
        self._idle.append(rank)
        self._hungry.discard(rank)
        self.busy_seconds += message.seconds
        self.tasks_done += 1
        return Finished(self._tags.pop(rank), message.result, message.seconds)

    def close(self, exit_status: int) -> None:
        world = self._world
        if self._has_lost_rank:
            world.abort(exit_status)
        for rank in range(1, self.ranks):
            world.send(rank, Goodbye())
        present = self.workers

        def give_up_when_late() -> None:
            if time.monotonic() > deadline:
                world.abort(exit_status)

        while present:
            # Only a worker in the middle of a task can be stuck, in compiled code where no tick reaches it.
            deadline = time.monotonic() + _GOODBYE_SECONDS * (1 if self._tags else 15)
            present -= isinstance(world.receive(_LONGEST_SLEEP_SECONDS, give_up_when_late)[1], Goodbye)
        world.unsent_bytes()
