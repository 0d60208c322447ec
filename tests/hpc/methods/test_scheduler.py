"""However tasks are timed, ordered and interrupted, the runs come out the same."""

import dataclasses
import pickle
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmabc_hpc.app.study import load_study
from cmabc_hpc.methods import abc, calibrated
from cmabc_hpc.methods.scheduling import scheduler
from cmabc_hpc.methods.scheduling.model_calls import probe_model
from cmabc_hpc.parallel.pool import Finished, Pool, Shared
from job_support import write_study
from pmc_support import records
from problem_support import ready_problem


class Interrupted(Exception):
    pass


class ShuffledPool(Pool):
    """Finishes its tasks in a random order, and claims random times for them."""

    def __init__(self, workers, seed, most_tasks=np.inf):
        super().__init__()
        self.workers, self.rng, self.most_tasks = workers, np.random.default_rng(seed), most_tasks
        self.running, self.held, self.functions, self.most_at_once = [], set(), Counter(), 0

    def idle(self, memory=0):
        return self.workers - len(self.running)

    def submit(self, tag, function, *arguments, memory=0):
        assert self.idle()
        self.held |= {each.identity for each in arguments if isinstance(each, Shared)}
        values = [a.value if isinstance(a, Shared) else pickle.loads(pickle.dumps(a)) for a in arguments]
        self.running.append((tag, function, values))
        self.functions[function.__name__] += 1
        self.most_at_once = max(self.most_at_once, len(self.running))

    def release(self, shared):
        self.held.discard(shared.identity)

    def wait(self):
        if self.tasks_done >= self.most_tasks:
            raise Interrupted
        tag, function, values = self.running.pop(self.rng.integers(len(self.running)))
        seconds = 10 ** self.rng.uniform(-4, -1)
        self.tasks_done += 1
        self.busy_seconds += seconds
        return Finished(tag, function(*values), seconds)

    def capacity(self, memory):
        return self.workers


class MemoryJob:
    def __init__(self):
        self.finished, self.unfinished = {}, {}

    def keep_unfinished(self, key, record):
        self.unfinished[key] = record

    def finish(self, key, record):
        assert key not in self.finished
        self.finished[key] = exactly(record)
        self.unfinished.pop(key, None)

    def work(self, problem, keys, pool, method=abc):
        self.pool = pool
        try:
            if missing := [key for key in keys if key not in self.finished]:
                scheduler.schedule_runs(problem, method.set_up, missing, self)
        except Interrupted:
            self.before_saving()


def exactly(record):
    return {name: np.asarray(value).tobytes() for name, value in record.items()}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Gives a problem and its serial records. Workers give whole runs back after every step."""

    @cache
    def make(model):
        folder = write_study(tmp_path_factory.mktemp(model), model, replicates=3)
        patch.chdir(folder)
        problem = ready_problem(load_study("study.toml", ["abc.particles=12", "abc.max_iterations=6"]))
        return problem, {key: exactly(record) for key, record in records(problem, "abc")}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scheduler, "_SLICE_SECONDS", 0)
        patch.setattr(scheduler, "_SHORT_SLICE_SECONDS", 0)
        patch.setattr(scheduler, "_CHEAP_SECONDS", 0)
        yield make


@pytest.mark.parametrize("model", ["per-call", "vectorized"])
@settings(max_examples=15)
@given(
    workers=st.lists(st.integers(1, 40), min_size=3, max_size=3), stop=st.integers(0, 60), seed=st.integers(0)
)
def test_any_order_of_tasks_and_any_interruptions_give_the_same_runs(case, model, workers, stop, seed):
    problem, expected = case(model)
    job = MemoryJob()
    for count, most_tasks in zip(workers, (stop, stop, np.inf), strict=True):
        job.work(problem, list(expected), pool := ShuffledPool(count, seed, most_tasks))
    assert job.finished == expected and not job.unfinished
    assert not pool.running and not pool.held, "workers are left with no task and no data"


def test_workers_share_a_run_only_when_runs_are_few(case):
    problem, expected = case("per-call")
    MemoryJob().work(problem, list(expected)[:1], few := ShuffledPool(8, 0))
    assert few.functions["_try"] and few.most_at_once == 8
    assert 0 < few.wasted_seconds < few.busy_seconds
    MemoryJob().work(problem, list(expected), many := ShuffledPool(2, 0, most_tasks=10))
    assert set(many.functions) == {"_advance"} and many.most_at_once == 2


SHAPE_SENSITIVE = """
import numpy as np

def mean(theta):
    return theta[:, :1] * np.linspace(-1, 1, 6) + theta[:, 1:] + 1e-12 * len(theta)
"""


def test_an_expensive_vectorized_model_shares_its_set_up_in_the_blocks_that_one_rank_makes(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(write_study(tmp_path, "vectorized", methods=("abc-calibrated",)))
    (tmp_path / "model.py").write_text(SHAPE_SENSITIVE)
    problem = ready_problem(load_study("study.toml", ["model.block_size=3"]))
    expected = {key: exactly(record) for key, record in records(problem, "abc-calibrated")}
    job, expensive = MemoryJob(), dataclasses.replace(problem, call_seconds=0.5)
    job.work(expensive, list(expected), pool := ShuffledPool(8, 0), calibrated)
    assert job.finished == expected and pool.functions["timed_mean"] and not pool.functions["_advance"]

    _, jacobian, _ = probe_model(problem.model, pool := ShuffledPool(8, 0), with_jacobian=True)
    assert (jacobian == problem.model.jacobian(problem.parameters.fiducial)).all()
    assert pool.most_at_once == 5  # The two fixed points, and eight rows in threes.


def test_tasks_are_longer_far_from_an_iterations_end_or_with_runs_to_spare(case):
    problem, expected = case("per-call")
    expensive, first = dataclasses.replace(problem, call_seconds=0.5), next(iter(expected))

    def longest_task(runs, workers):
        keys = [first._replace(replicate=replicate) for replicate in range(runs)]
        MemoryJob().work(expensive, keys, pool := ShuffledPool(workers, 0, most_tasks=0))
        return max(stop - start for _, _, (*_, start, stop) in pool.running)

    # The first iteration needs 24 draws, and 6 of them take the longest time that a task should.
    assert [longest_task(1, 400), longest_task(1, 4), longest_task(400, 400)] == [1, 3, 6]
