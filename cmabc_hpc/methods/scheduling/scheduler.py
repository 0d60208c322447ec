"""Keeps the workers busy with ABC runs: whole runs while they are many and cheap, shared ones otherwise."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from cmabc_hpc.core.arrays import Record
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.methods.scheduling.encoded_runs import EncodedRuns, FolderJob, encode_runs
from cmabc_hpc.methods.scheduling.shared_runs import Setup, SharedRun, SharedSetup, complete
from cmabc_hpc.parallel.pool import Finished, Shared
from cmabc_hpc.samplers.pmc.records import finished_record, start_run, unfinished_record
from cmabc_hpc.samplers.pmc.run import Run

if TYPE_CHECKING:
    from cmabc_hpc.methods.base import Job

SetUp = Callable[[Problem, RunKey], Setup]

#: How long a worker keeps whole runs before it reports back; briefly, while other workers have none.
_SLICE_SECONDS, _SHORT_SLICE_SECONDS = 1.0, 0.05

#: Runs that are shorter than a slice get this many slices at once, since each encoded batch costs the master.
_ENCODED_SLICES = 3

#: A run is always shared if an iteration takes longer than the first, and never if less than the second.
_EXPENSIVE_SECONDS, _CHEAP_SECONDS = 2.0, 0.02

#: With calls that take longer than this, a run's set-up is shared too.
_EXPENSIVE_CALL_SECONDS = 0.01

#: Standard deviations by which to fall short of an iteration's need while there is other work, and to
#: exceed it when there is none. An idle worker is free, and a proposal too few costs all of them a round.
_SURE, _HOPEFUL = -1.5, (0.5, 2.0)


@dataclass
class _Work:
    """A run as it travels: not begun (perhaps with a `saved` state), or under way."""

    key: RunKey
    saved: Record | None = None
    run: Run | None = None


class _Report(NamedTuple):
    """What became of a batch of whole runs. A finished one is in `records` or in `encoded`."""

    unfinished: list[_Work]
    records: dict[RunKey, Record]
    encoded: EncodedRuns | None


def _advance(problem: Problem, set_up: SetUp, batch: list[_Work], seconds: float, encodes: bool) -> _Report:
    deadline, model = time.monotonic() + seconds, problem.model
    records = {}
    for work in batch:
        if work.run is None:
            work.run = start_run(complete(set_up(problem, work.key), model), model, work.saved)
            work.saved = None
        work.run.advance(model, deadline)
        if work.run.stop_reason:
            records[work.key], work.run = finished_record(work.run, model), None
        if time.monotonic() > deadline:
            break
    unfinished = [work for work in batch if work.key not in records]
    # The master has a use for the samples of replicate 0.
    encoded = (
        encode_runs({key: record for key, record in records.items() if key.replicate}) if encodes else None
    )
    taken = encoded.warnings if encoded else {}
    return _Report(unfinished, {key: record for key, record in records.items() if key not in taken}, encoded)


class _Scheduler:
    def __init__(self, problem: Problem, set_up: SetUp, keys: list[RunKey], job: Job) -> None:
        self.problem, self.shared_model, self.set_up = Shared(problem), Shared(problem.model), Shared(set_up)
        self.model, self.job, self.pool = problem.model, job, job.pool
        self.label, self.total = keys[0].method, len(keys)
        self.left = len(keys)
        works = [_Work(key, job.unfinished.get(key)) for key in keys]
        self.waiting = deque(sorted(works, key=lambda work: work.saved is None))
        self.shared: list[SharedSetup | SharedRun] = []
        self.progress: dict[RunKey, float] = {}
        self.folder_job = job if isinstance(job, FolderJob) and job.takes_encoded_runs else None
        self.tasks = 0
        self.runs_a_second = 0.0
        is_expensive = self.model.separable_rows and problem.call_seconds > _EXPENSIVE_CALL_SECONDS
        # A vectorized model may only seem expensive, as when it compiles at its first call.
        spared = len(keys) if self.model.block_size else 1
        self.shares_from_start = is_expensive and self.pool.workers > spared

    def _is_worth_sharing(self, run: Run) -> bool:
        draws = run.tried + run.wanted / run.acceptance
        if self.pool.workers == 1 or draws < 2 * self.model.block_size:
            return False
        are_few = self.left < self.pool.workers
        return draws * run.seconds_per_draw > (_CHEAP_SECONDS if are_few else _EXPENSIVE_SECONDS)

    def _count_finished(self, key: RunKey) -> None:
        self.left -= 1
        self.progress.pop(key, None)

    def _finish(self, key: RunKey, record: Record) -> None:
        self._count_finished(key)
        self.job.finish(key, record)

    def _settle(self, item: SharedSetup | SharedRun) -> None:
        """Move a shared item on if it has finished its set-up, or its run."""
        if isinstance(item, SharedRun):
            self.progress[item.key] = item.run.progress
            if item.run.stop_reason:
                self.shared.remove(item)
                self._finish(item.key, finished_record(item.run, self.model))
        elif item.sampler is not None:
            run = start_run(item.sampler, self.model, self.job.unfinished.get(item.key))
            run.seconds_per_draw = self.problem.value.call_seconds
            self.shared[self.shared.index(item)] = SharedRun(item.key, run, self.problem, self.pool)

    def _issue_whole_runs(self) -> None:
        workers = self.pool.workers
        seconds = _SLICE_SECONDS if self.left >= workers else _SHORT_SLICE_SECONDS
        if self.folder_job and seconds * self.runs_a_second > 1 and self.left >= workers:
            seconds *= _ENCODED_SLICES
        # Batches shrink toward the end of the study, so that the workers end it together.
        count = min(0.7 * seconds * self.runs_a_second, len(self.waiting) / (2 * workers - 1))
        batch = [self.waiting.popleft() for _ in range(max(1, int(count)))]
        self.pool.submit(None, _advance, self.problem, self.set_up, batch, seconds, bool(self.folder_job))

    def _issue(self) -> bool:
        while not any(item.issue(_SURE, self.left) for item in self.shared):
            if not self.waiting:
                return any(item.issue(margin, self.left) for margin in _HOPEFUL for item in self.shared)
            if not self.shares_from_start:
                self._issue_whole_runs()
                break
            key = self.waiting.popleft().key
            setup = self.set_up.value(self.problem.value, key)
            self.shared.append(
                SharedSetup(key, setup, self.shared_model, self.problem.value.call_seconds, self.pool)
            )
            self._settle(self.shared[-1])
        return True

    def _fill(self) -> None:
        while self.pool.idle() and self._issue():
            self.tasks += 1

    def _receive_whole_runs(self, finished: Finished) -> None:
        unfinished, records, encoded = finished.result
        made = len(records) + (len(encoded.warnings) if encoded else 0)
        self.runs_a_second = made / max(finished.seconds, 1e-6)
        for work in reversed(unfinished):
            if work.run is not None:
                self.job.keep_unfinished(work.key, unfinished_record(work.run))
                self.progress[work.key] = work.run.progress
                if self._is_worth_sharing(work.run):
                    self.shared.append(SharedRun(work.key, work.run, self.problem, self.pool))
                    continue
            self.waiting.appendleft(work)
        # Storing can take a while, which the worker should not wait for.
        self._fill()
        for key, record in records.items():
            self._finish(key, record)
        if encoded and self.folder_job:
            for key in encoded.warnings:
                self._count_finished(key)
            self.folder_job.finish_encoded(encoded)

    def snapshot(self) -> None:
        for item in self.shared:
            if isinstance(item, SharedRun) and not item.run.stop_reason:
                self.job.keep_unfinished(item.key, unfinished_record(item.run))

    def run(self) -> None:
        while self.left or self.tasks:
            self.pool.progress(self.label, self.total - self.left + sum(self.progress.values()), self.total)
            self._fill()
            finished = self.pool.wait()
            self.tasks -= 1
            if finished.tag is None:
                self._receive_whole_runs(finished)
            else:
                item = finished.tag[0]
                item.receive(finished)
                if item in self.shared:
                    self._settle(item)
        self.pool.progress(self.label, self.total, self.total)
        for shared in (self.problem, self.shared_model, self.set_up):
            self.pool.release(shared)


def schedule_runs(problem: Problem, set_up: SetUp, keys: list[RunKey], job: Job) -> None:
    """Make the runs `keys`, resuming those that `job` has saved, and give each to ``job.finish``."""
    scheduler = _Scheduler(problem, set_up, keys, job)
    job.before_saving = scheduler.snapshot
    scheduler.run()
