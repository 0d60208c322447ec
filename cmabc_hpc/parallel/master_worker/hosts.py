"""Where a job's ranks run, as they tell the master when it starts."""

from __future__ import annotations

import time
from collections import defaultdict

from cmabc_hpc.core.errors import InputError, Stopped
from cmabc_hpc.parallel.master_worker.messages import Hello, Signalled, Welcome
from cmabc_hpc.parallel.master_worker.neighbour import Neighbour
from cmabc_hpc.parallel.master_worker.worker import introduce
from cmabc_hpc.parallel.mpi import MASTER, World
from cmabc_hpc.parallel.resources import Node, free_memory

_LONGEST_SLEEP_SECONDS = 0.01

#: How long after the last greeting the next may come. A slow file system can take minutes over the imports.
_HELLO_SECONDS = 600


class Hosts:
    """Meets the workers.

    Attributes
    ----------
    of
        Each rank's host.
    neighbour
        The rank that the master watches.
    failure
        What has gone wrong already, for the master to raise once it can report it.
    """

    def __init__(self, world: World) -> None:
        self.hellos = {MASTER: introduce(world)}
        self.failure: BaseException | None = None
        self.neighbour = Neighbour()
        self.nodes: dict[str, Node] = {}
        self._gather(world)
        self.of = {r: self.hellos[r].host if r in self.hellos else "?" for r in range(world.size)}
        by_host: dict[str, list[int]] = defaultdict(list)
        for rank in sorted(self.hellos):
            by_host[self.of[rank]].append(rank)
        rung = [self._welcome(world, host, ranks) for host, ranks in by_host.items()]
        world.is_rung = all(rung)

    def _gather(self, world: World) -> None:
        def give_up_when_late() -> None:
            if time.monotonic() > deadline:
                missing = sorted(set(range(world.size)) - set(self.hellos))
                raise Stopped(f"{len(missing)} ranks never started, the first being {missing[0]}", "silent")

        while len(self.hellos) < world.size:
            deadline = time.monotonic() + _HELLO_SECONDS
            try:
                rank, message = world.receive(_LONGEST_SLEEP_SECONDS, give_up_when_late)
            except Stopped as stop:
                self.failure = stop
                return
            except ImportError:  # Its greeting names a module that has moved.
                self.failure = InputError(
                    "a worker runs another release of cmabc-hpc than the master. "
                    "Start every rank in the same Python environment."
                )
                return
            if isinstance(message, Hello):
                self.hellos[rank] = message
            elif isinstance(message, Signalled):
                self.failure = message.error

    def _welcome(self, world: World, host: str, ranks: list[int]) -> bool:
        """Return whether all of the host's workers and the master can ring each other."""
        hellos = [self.hellos[rank] for rank in ranks]
        cores = len(frozenset().union(*(hello.cores for hello in hellos)))
        workers = len(ranks) - (MASTER in ranks)
        self.nodes[host] = Node(min(cores, workers), free_memory([hello.memory for hello in hellos]))
        rung = 0
        for rank, watched in zip(ranks, [*ranks[1:], ranks[0]], strict=True):
            process = self.hellos[watched].launched
            if rank == MASTER:
                self.neighbour = Neighbour(watched, process)
            else:
                is_near = MASTER in ranks and world.ring_from_now_on(rank, self.hellos[rank].doorbell)
                doorbell = self.hellos[MASTER].doorbell if is_near else ""
                world.send(rank, Welcome(watched, process, doorbell, len(ranks) / cores))
                rung += bool(doorbell)
        return rung == workers

    def name(self, rank: int) -> str:
        """Return words such as "rank 3 on n2"."""
        return f"{f'rank {rank}' if rank else 'the master'} on {self.of[rank]}"
