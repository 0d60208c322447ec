"""The pool gets past workers that are frozen or cut off, and has patience with those that are slow."""

import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmabc_hpc.core.errors import Stopped
from cmabc_hpc.parallel.master_worker.liveness import name_ranks
from cmabc_hpc.parallel.master_worker.master import MpiPool
from cmabc_hpc.parallel.master_worker.messages import Task
from cmabc_hpc.parallel.master_worker.shared_values import SharedValues
from cmabc_hpc.parallel.pool import Shared
from world_support import GB, Aborted, ScriptedWorld

NODES = {"a": (3, 2, 10 * GB), "b": (4, 4, 10 * GB), "c": (40, 40, 10 * GB)}
ON_B, ON_C = set(range(3, 7)), set(range(7, 47))


def start(monkeypatch, nodes=NODES):
    world = ScriptedWorld(nodes, monkeypatch)
    return world, MpiPool(world)


def answered(pool, count, **options):
    """Return who did each of `count` tasks, each of which must be answered once."""
    items, ranks = zip(*sorted(pool.map(abs, range(count), **options)), strict=True)
    assert items == tuple(range(count))
    return set(ranks)


@pytest.mark.parametrize(
    ("fault", "ranks", "tasks", "named"),
    [
        ("frozen", {1}, 46, "rank 1 on a"),
        ("frozen", {46}, 3, "rank 46 on c"),
        ("frozen", {4}, 460, "rank 4 on b"),
        ("cut_off", ON_B, 460, "ranks 3-6 on b"),
        # The idle ranks of the host are not tried one after the other.
        ("cut_off", ON_C, 1, "ranks 7-46 on c"),
    ],
)
def test_the_job_finishes_with_0_and_names_the_silent(monkeypatch, capsys, fault, ranks, tasks, named):
    world, pool = start(monkeypatch)
    setattr(world, fault, ranks)
    assert not answered(pool, tasks) & ranks
    assert world.now < 2 * tasks / (46 - len(ranks)) + 16
    with pytest.raises(Aborted, match="0"):
        pool.close(0)
    assert f"the job ends without {named}, which" in capsys.readouterr().err


def test_a_rank_that_froze_while_idle_does_not_keep_the_job(monkeypatch, capsys):
    world, pool = start(monkeypatch)
    answered(pool, 1)
    world.frozen = {3}
    with pytest.raises(Aborted, match="0"):
        pool.close(0)
    assert "rank 3 on b" in capsys.readouterr().err


@pytest.mark.parametrize("tasks", [1, 5, 46, 100])
def test_long_calls_of_compiled_code_are_not_taken_for_lost(monkeypatch, capsys, tasks):
    world, pool = start(monkeypatch, NODES)
    world.seconds = lambda rank, item: 120 + rank
    answered(pool, tasks)
    assert not pool.silent and not capsys.readouterr().err
    # Only a host on which no rank can speak is in doubt, and only until a first call has been timed.
    assert len(world.messages(Task)) <= tasks + 2


def test_a_straggler_is_overtaken_by_a_worker_with_nothing_to_do(monkeypatch):
    world, pool = start(monkeypatch)
    world.seconds = lambda rank, item: math.inf if rank == 45 else 1
    assert 45 not in answered(pool, 3)
    assert world.now < 40 and len(world.messages(Task)) == 4


def test_a_rank_that_comes_back_works_again_and_its_old_answer_is_dropped(monkeypatch, capsys):
    world, pool = start(monkeypatch)
    world.frozen = {46}
    answered(pool, 46)
    assert pool.silent == "rank 46 on c"
    world.frozen = set()
    assert 46 in answered(pool, 200)
    assert not pool.silent and "Rank 46 on c answers again" in capsys.readouterr().err
    assert pool.tasks_done == 246 and pool.wasted_seconds == 2


def test_a_frozen_rank_does_not_keep_the_only_room_for_a_memory_heavy_task(monkeypatch):
    world, pool = start(monkeypatch, {"a": (3, 2, 10 * GB)})
    world.frozen = {1}
    assert answered(pool, 4, memory=8 * GB) == {2}


def test_with_no_worker_left_the_job_stops_resumably(monkeypatch):
    world, pool = start(monkeypatch, {"a": (3, 2, GB)})
    world.frozen = {1, 2}
    with pytest.raises(Stopped, match=r"every worker is frozen or cut off \(ranks 1-2 on a\)"):
        answered(pool, 4)


def test_a_job_that_cannot_tell_says_so_once_and_waits(monkeypatch, capsys):
    world, pool = start(monkeypatch, {"a": (1, 2, GB), "b": (2, 2, GB)})
    world.seconds = lambda rank, item: 200
    answered(pool, 4)
    assert capsys.readouterr().err.count("No worker has spoken") == 1 and not pool.silent


def test_time_in_which_the_master_did_not_listen_counts_against_nobody(monkeypatch):
    world, pool = start(monkeypatch)
    world.seconds = lambda rank: 3603
    pool.submit(None, abs)
    world.now += 3600
    pool.wait()
    assert len(world.sent) == 46 + 1


def test_time_is_booked_during_a_long_task(monkeypatch):
    world, pool = start(monkeypatch)
    world.seconds, busy = lambda rank, item: 30, []
    pool.housekeeping = lambda: busy.append((world.now, pool.waiting_seconds, pool.seconds_under_way))
    answered(pool, 1)
    assert len(busy) > 100 and all(max(each) - min(each) < 0.3 for each in busy)


@settings(max_examples=25)
@given(
    frozen=st.sets(st.integers(2, 8)), cut=st.booleans(), memory=st.sampled_from([0, 4 * GB]), data=st.data()
)
def test_any_faults_that_leave_a_worker_give_each_answer_once(frozen, cut, memory, data):
    with pytest.MonkeyPatch.context() as patch:
        world, pool = start(patch, dict.fromkeys("abc", (3, 2, 10 * GB)))
        world.seconds = lambda rank, item: (1 + item * rank % 7) ** 2 / 4
        for _ in range(3):
            answered(pool, data.draw(st.integers(1, 20)), memory=memory)
            world.frozen, world.cut_off = frozen - world.frozen, {6, 7, 8} if cut else set()


def test_the_copy_of_a_task_brings_a_released_value_along_and_frees_it_again():
    holdings, value = SharedValues(), Shared([1])
    packed = holdings.pack(abs, (value,))
    holdings.task_for(1, packed)
    holdings.release(value)
    assert pickle.loads(holdings.task_for(2, packed).new_values[value.identity]) == [1]
    assert holdings.task_for(2, holdings.pack(abs, ())).released == [value.identity]


def test_ranks_are_named_by_host():
    hosts = dict(enumerate("aaaaaab"))
    assert name_ranks([6, 1, 2, 3, 5], hosts) == "ranks 1-3, 5 on a and rank 6 on b"
