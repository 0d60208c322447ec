"""The master's bookkeeping, for layouts of nodes that one machine cannot offer."""

import os
from collections import Counter, deque

import pytest

from cmabc_hpc.core.errors import ModelError, Stopped
from cmabc_hpc.parallel import master
from cmabc_hpc.parallel.master import MpiPool
from cmabc_hpc.parallel.messages import Done, Failed, Hello, Lost, Reference, Task, Watch
from cmabc_hpc.parallel.pool import Shared
from cmabc_hpc.parallel.resources import Memory

GB = 1e9

#: Ranks, cores and free memory of each node. The master is on the first.
NODES = {"a": (5, 2, 100 * GB), "b": (4, 4, 3.5 * GB), "c": (3, 8, 0.5 * GB)}


class ScriptedWorld:
    """Stands in for MPI. Its workers answer each task, in turn, with their rank."""

    def __init__(self):
        self.hellos = [
            Hello(host, os.getpid(), frozenset(range(cores)), Memory(memory, float("inf"), 0))
            for host, (ranks, cores, memory) in NODES.items()
            for _ in range(ranks)
        ]
        self.size, self.sent = len(self.hellos), []
        self.inbox = deque(list(enumerate(self.hellos))[1:])

    def send(self, rank, message):
        self.sent.append((rank, message))
        if isinstance(message, Task):
            self.inbox.append((rank, Done(rank, 2.0)))

    def receive(self, longest_sleep, meanwhile):
        return self.inbox.popleft()

    def unsent_bytes(self):
        return 0

    def messages(self, kind):
        return [(rank, message) for rank, message in self.sent if isinstance(message, kind)]


@pytest.fixture
def world(monkeypatch):
    monkeypatch.setattr(master, "introduce", lambda world: world.hellos[0])
    return ScriptedWorld()


def hosts_of_as_many_as_start(pool, world, memory):
    while pool.idle(memory):
        pool.submit(None, abs, memory=memory)
    return Counter(world.hellos[rank].host for rank, _ in world.messages(Task))


@pytest.mark.parametrize(
    ("memory", "hosts"), [(0, {"a": 4, "b": 4, "c": 3}), (GB, {"a": 2, "b": 3}), (50 * GB, {"a": 1})]
)
def test_hungry_tasks_keep_within_each_nodes_cores_and_memory(world, memory, hosts):
    assert hosts_of_as_many_as_start(MpiPool(world), world, memory) == hosts


def test_a_task_that_seems_to_fit_nowhere_is_still_tried(world):
    pool = MpiPool(world)
    assert pool.capacity(1000 * GB) == 0
    assert hosts_of_as_many_as_start(pool, world, 1000 * GB) == {"a": 1, "b": 1, "c": 1}


def test_hungry_tasks_stay_on_the_ranks_that_have_paid_for_their_imports(world):
    pool = MpiPool(world)
    ranks = dict(pool.map(abs, range(40), memory=GB))
    assert sorted(ranks) == list(range(40)) and len(set(ranks.values())) == pool.capacity(GB) == 5
    assert (pool.tasks_done, pool.busy_seconds, pool.idle()) == (40, 80, 11)


def test_a_shared_value_travels_once_and_is_released(world):
    pool, data = MpiPool(world), Shared("large")
    for _ in range(2):
        pool.submit(None, abs, data)
        pool.wait()
    pool.release(data)
    pool.submit(None, abs)
    ranks, (first, second, third) = zip(*world.messages(Task), strict=True)
    assert len(set(ranks)) == 1
    assert first.new_values == {data.identity: "large"} and not second.new_values
    assert first.arguments == second.arguments == (Reference(data.identity),)
    assert third.released == [data.identity]


def test_every_rank_is_watched_from_its_own_node(world):
    MpiPool(world)
    watched = {rank: watch.rank for rank, watch in world.messages(Watch)} | {0: 1}
    assert sorted(watched.values()) == list(range(world.size))
    assert all(world.hellos[rank].host == world.hellos[other].host for rank, other in watched.items())


@pytest.mark.parametrize(
    ("message", "error", "words"),
    [(Lost(6), Stopped, "rank 6 on b died"), (Failed(ModelError("no halo")), ModelError, "no halo")],
)
def test_bad_news_is_raised_on_the_master(world, message, error, words):
    pool = MpiPool(world)
    world.inbox.append((5, message))
    pool.submit(None, abs)
    with pytest.raises(error, match=words):
        pool.wait()
