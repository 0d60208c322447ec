"""One run spread over many workers: first the model calls of its set-up, then its proposals."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.methods.scheduling.model_calls import cut_into_tasks, timed_mean
from cmabc_hpc.models.base import Model
from cmabc_hpc.parallel.pool import Finished, Pool, Shared
from cmabc_hpc.samplers.pmc.population import Outcome
from cmabc_hpc.samplers.pmc.run import Run
from cmabc_hpc.samplers.pmc.sampler import Iteration, Sampler, try_proposals
from cmabc_hpc.stats.derivatives import drive

#: A sampler in the making. It yields rows of parameters and is sent the model's means, so that whoever drives
#: it decides where the model runs.
Setup = Generator[Array, Array, Sampler]

#: A task should last this long for each worker, so that the master has time for all of them.
_SECONDS_A_WORKER = 1e-3
_SHORTEST_TASK_SECONDS = 5e-3

#: Far from an iteration's end, a task may grow to this, which spares a worker most of its waits for the master.
#: It takes only this part of its share of the forecast, which may be too high.
_LONG_TASK_SECONDS, _SAFE_PART = 3.0, 0.6


def complete(setup: Setup, model: Model) -> Sampler:
    """Drive a set-up in this process."""
    return drive(setup, model.mean)


def _try(problem: Problem, sampler: Sampler, iteration: Iteration, start: int, stop: int) -> Outcome:
    return try_proposals(problem.model, sampler, iteration, start, stop)


class SharedSetup:
    """Drives a set-up on the master, with its model calls as tasks. `sampler` is None until it is done."""

    def __init__(
        self, key: RunKey, setup: Setup, model: Shared[Model], call_seconds: float, pool: Pool
    ) -> None:
        self.key, self._setup, self._model, self._pool = key, setup, model, pool
        self._call_seconds = call_seconds
        self.sampler: Sampler | None = None
        self._means: dict[int, Array] = {}
        self._issued = 0
        self._resume(None)

    def _resume(self, means: Array | None) -> None:
        self._means, self._issued = {}, 0
        try:
            theta = next(self._setup) if means is None else self._setup.send(means)
        except StopIteration as end:
            self.sampler = end.value
        else:
            self._calls = cut_into_tasks(self._model.value, theta, self._pool.workers, self._call_seconds)

    def issue(self, margin: float, runs: int) -> bool:
        """Submit a task, if the current round has one left. The arguments are those of `SharedRun.issue`."""
        if self._issued == len(self._calls):
            return False
        self._pool.submit((self, self._issued), timed_mean, self._model, self._calls[self._issued])
        self._issued += 1
        return True

    def receive(self, finished: Finished) -> None:
        """Take a task's means, and go on with the set-up once its round is whole."""
        self._means[finished.tag[1]] = finished.result.values
        if len(self._means) == len(self._calls):
            self._resume(np.concatenate([self._means[call] for call in range(len(self._calls))]))


class SharedRun:
    """Hands out ranges of a run's proposals, and gives it their outcomes in order."""

    def __init__(self, key: RunKey, run: Run, problem: Shared[Problem], pool: Pool) -> None:
        self.key, self.run, self._problem, self._pool = key, run, problem, pool
        self._model = problem.value.model
        self._sampler = Shared(run.sampler)
        self._begin_iteration()

    def _begin_iteration(self) -> None:
        self._iteration = Shared(self.run.iteration)
        self._issued = self.run.tried
        self._early: dict[int, Finished] = {}
        self._in_flight = self._found_early = 0

    def _shortfall(self, margin: float) -> float:
        """Proposals to hand out to complete the iteration, with `margin` standard deviations to spare."""
        missing = self.run.wanted - self._found_early
        if missing <= 0:
            return 0
        rate = min(1.0, self.run.acceptance)
        enough = (missing + margin * math.sqrt(missing * (1 - rate))) / rate
        return min(max(enough, 1) - self._in_flight, self.run.limit - self._issued)

    def issue(self, margin: float, runs: int) -> bool:
        """Submit a task, if the iteration needs one. `runs` counts the study's runs that are not finished."""
        if (shortfall := self._shortfall(margin)) <= 0:
            return False
        workers, cost = self._pool.workers, max(self.run.seconds_per_draw, 1e-9)
        longest = max(0.05, workers * _SECONDS_A_WORKER) / cost
        # Tasks shrink toward the end of an iteration, so that the run's share of workers end it together.
        share = shortfall * runs / workers
        count = min(longest, max(share, _SHORTEST_TASK_SECONDS / cost))
        count = min(shortfall, max(count, min(_LONG_TASK_SECONDS / cost, _SAFE_PART * share)))
        start, stop = self._issued, self._issued + max(1, int(count))
        if self._model.block_size:
            stop = min(self.run.iteration.block_at(stop - 1)[2], self.run.limit)
        arguments = (self._problem, self._sampler, self._iteration, start, stop)
        self._pool.submit((self, self._iteration), _try, *arguments)
        self._issued = stop
        self._in_flight += stop - start
        return True

    def receive(self, finished: Finished) -> None:
        """Take a task's outcome, and give the run all those that now follow without a gap."""
        run, outcome = self.run, finished.result
        if run.stop_reason or finished.tag[1] is not self._iteration:
            self._pool.wasted_seconds += finished.seconds
            return
        run.seconds_per_draw = finished.seconds / (outcome.stop - outcome.start)
        self._in_flight -= outcome.stop - outcome.start
        self._found_early += len(outcome.accepted.numbers)
        self._early[outcome.start] = finished
        while not run.stop_reason and run.iteration is self._iteration.value:
            if (next_in_order := self._early.pop(run.tried, None)) is None:
                return
            self._absorb(next_in_order)
        self._pool.wasted_seconds += sum(unused.seconds for unused in self._early.values())
        self._pool.release(self._iteration)
        if run.stop_reason:
            self._pool.release(self._sampler)
        else:
            self._begin_iteration()

    def _absorb(self, finished: Finished) -> None:
        outcome, before = finished.result, self.run.draws
        self._found_early -= len(outcome.accepted.numbers)
        self.run.absorb(self._model, outcome)
        counted = (self.run.draws - before) / (outcome.stop - outcome.start)
        self._pool.wasted_seconds += finished.seconds * (1 - counted)
