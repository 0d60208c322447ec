"""The master's bookkeeping, for layouts of nodes that one machine cannot offer."""

import pickle
from collections import Counter

import pytest

from cmabc_hpc.core.errors import ModelError, Stopped
from cmabc_hpc.parallel.master_worker.master import MpiPool
from cmabc_hpc.parallel.master_worker.messages import Failed, Lost, Reference, Task, Welcome
from cmabc_hpc.parallel.pool import Shared
from world_support import GB, ScriptedWorld

#: Ranks, cores and free memory of each node. The master is on the first.
NODES = {"a": (5, 2, 100 * GB), "b": (4, 4, 3.5 * GB), "c": (3, 8, 0.5 * GB)}


@pytest.fixture
def world(monkeypatch):
    return ScriptedWorld(NODES, monkeypatch)


def hosts_of_as_many_as_start(pool, world, memory):
    while pool.idle(memory):
        pool.submit(None, abs, memory=memory)
    return Counter(world.hellos[rank].host for rank, _ in world.messages(Task))


@pytest.mark.parametrize(
    ("memory", "hosts"), [(0, {"a": 4, "b": 4, "c": 3}), (GB, {"a": 2, "b": 3}), (50 * GB, {"a": 1})]
)
def test_memory_heavy_tasks_keep_within_each_nodes_cores_and_memory(world, memory, hosts):
    assert hosts_of_as_many_as_start(MpiPool(world), world, memory) == hosts


def test_a_task_that_seems_to_fit_nowhere_is_still_tried(world):
    pool = MpiPool(world)
    assert pool.capacity(1000 * GB) == 0
    assert hosts_of_as_many_as_start(pool, world, 1000 * GB) == {"a": 1, "b": 1, "c": 1}


def test_memory_heavy_tasks_stay_on_the_ranks_that_have_paid_for_their_imports(world):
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
    assert pickle.loads(first.new_values[data.identity]) == "large" and not second.new_values
    assert pickle.loads(first.call) == pickle.loads(second.call) == (abs, [Reference(data.identity)])
    assert third.released == [data.identity]


def test_every_rank_is_watched_from_its_own_node(world):
    MpiPool(world)
    watched = {rank: each.neighbour for rank, each in world.messages(Welcome)} | {0: 1}
    assert sorted(watched.values()) == list(range(world.size))
    assert all(world.hellos[rank].host == world.hellos[other].host for rank, other in watched.items())


@pytest.mark.parametrize(
    ("message", "error", "words"),
    [
        (Lost(6), Stopped, "rank 6 on b died"),
        (Failed(ModelError("no halo")), ModelError, "^rank 11 on c: no halo"),
    ],
)
def test_bad_news_is_raised_on_the_master(world, message, error, words):
    pool = MpiPool(world)
    pool.submit(None, abs)
    world.post(0, 11, message)
    with pytest.raises(error, match=words):
        pool.wait()
