"""Stands in for MPI, on a clock of its own, so that minutes of a job take milliseconds."""

import heapq
import itertools
import math
import pickle

from cmabc_hpc.parallel.master_worker import master, shutdown
from cmabc_hpc.parallel.master_worker.messages import Alive, Done, Goodbye, Hello, RollCall, Task
from cmabc_hpc.parallel.master_worker.neighbour import Process
from cmabc_hpc.parallel.master_worker.provenance import Inventory
from cmabc_hpc.parallel.resources import Memory

GB = 1e9


class Aborted(BaseException):
    pass


class ScriptedWorld:
    """Its workers answer each task with their rank, after `seconds(rank, *arguments)`.

    They send no heartbeat and answer no roll call in a task, as in compiled code. A rank in `frozen` or in
    `cut_off` does nothing, and the others on its host can see the former.
    """

    def __init__(self, nodes, monkeypatch):
        unseen = Process(0, 0.0)
        python = Inventory().news()[:1]
        self.hellos = [
            Hello(host, frozenset(range(cores)), Memory(memory, math.inf, 0), unseen, unseen, "", python)
            for host, (ranks, cores, memory) in nodes.items()
            for _ in range(ranks)
        ]
        self.size, self.now = len(self.hellos), 0.0
        self.seconds = lambda rank, *arguments: 2.0
        self.frozen, self.cut_off, self.sent = set(), set(), []
        self._inbox, self._order, self._free_at = [], itertools.count(), [0.0] * self.size
        for rank in range(1, self.size):
            self.post(0, rank, self.hellos[rank])
        monkeypatch.setattr("cmabc_hpc.parallel.master_worker.hosts.introduce", lambda world: self.hellos[0])
        monkeypatch.setattr(master, "look_at", self.look_at)
        monkeypatch.setattr(master, "time", self)
        monkeypatch.setattr(shutdown, "time", self)

    def monotonic(self):
        return self.now

    def look_at(self, processes):
        return {rank: rank in self.frozen for rank in processes}

    def post(self, when, rank, message):
        heapq.heappush(self._inbox, (when, next(self._order), rank, message))

    def send(self, rank, message):
        self.sent.append((rank, message))
        start = max(self.now, self._free_at[rank])
        if isinstance(message, Task):
            seconds = self.seconds(rank, *pickle.loads(message.call)[1])
            self._free_at[rank] = start + seconds
            self.post(start + seconds, rank, Done(rank, seconds))
        elif isinstance(message, RollCall):
            self.post(start, rank, Alive(self.look_at(message.processes)))
        elif isinstance(message, Goodbye):
            self.post(start, rank, message)

    def poll(self):
        while self._inbox and self._inbox[0][0] <= self.now:
            when, _, rank, message = heapq.heappop(self._inbox)
            if rank not in self.frozen | self.cut_off:
                return rank, message
            self.post(when + 1, rank, message)
        return None

    def receive(self, longest_sleep, meanwhile):
        return self.poll()

    def sleep(self, waited, longest_sleep):
        self.now += 0.25
        assert self.now < 1e4, "the job has stalled"

    def ring_from_now_on(self, rank, address):
        return False

    def unsent_bytes(self):
        return 0

    def abort(self, exit_status):
        raise Aborted(exit_status)

    def messages(self, kind):
        return [(rank, message) for rank, message in self.sent if isinstance(message, kind)]
