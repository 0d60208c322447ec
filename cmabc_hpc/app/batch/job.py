"""A running job on the master: its pool, its store, and the housekeeping between them."""

from __future__ import annotations

import json
import math
import os
import shutil
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cmabc_analysis import ResultError
from cmabc_analysis.results.hdf5 import TABLE_KEYS, table_files
from cmabc_analysis.results.reader import find_header
from cmabc_hpc.app.batch.progress import Progress
from cmabc_hpc.core.arrays import Record
from cmabc_hpc.core.errors import InputError, JobError, Stopped
from cmabc_hpc.core.notes import Notes, stored_warnings
from cmabc_hpc.inputs.study.identity import continuing, differences
from cmabc_hpc.methods.problem import RunKey
from cmabc_hpc.methods.scheduling.encoded_runs import EncodedRuns
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.parallel.supervision import guard, signals
from cmabc_hpc.store.lock import lock_folder
from cmabc_hpc.store.publish import publishing
from cmabc_hpc.store.store import Store

_SAVE_SECONDS = 5.0
_STATUS_SECONDS = 2.0

_POSTERIOR = ("samples", "sample_weights", "best_parameters", "unusable")


class Job:
    """A `methods.base.Job` whose results go to a folder, and survive a stop."""

    def __init__(self, pool: Pool, store: Store, deadline: float = math.inf) -> None:
        self.pool, self.store, self.deadline = pool, store, deadline
        self.progress = Progress()
        self.unfinished = {RunKey(*key): row for key, row in store.rows("unfinished").items()}
        self.before_saving: Callable[[], None] = lambda: None
        self.notes = Notes(lambda note: self.say(str(note)))
        #: The posteriors of replicate 0 that this job has made, which spare it reading all runs back.
        self.first_replicates: dict[RunKey, Record] = {}
        self._unfinished_changed = False
        self._next_save = self._next_status = time.monotonic() + _STATUS_SECONDS
        self._cpu_at_start = time.process_time()
        pool.housekeeping, pool.progress, pool.tell = self.housekeeping, self.progress.update, self.notes.tell

    def say(self, message: str) -> None:
        """Print a line of the log, clear of the progress bar."""
        self.progress.say(message)

    def keep_unfinished(self, key: RunKey, record: Record) -> None:
        """Hold a run's latest state for the next save."""
        self.unfinished[key] = key._asdict() | record
        self._unfinished_changed = True

    def forget_unfinished(self, key: RunKey) -> None:
        """Drop a run's saved state, if it has one."""
        self._unfinished_changed |= self.unfinished.pop(key, None) is not None

    def finish(self, key: RunKey, record: Record) -> None:
        """Store a finished run with the job's warnings, and tell its own."""
        self.store.add("runs", key._asdict() | self.notes.attach(record))
        if not key.replicate:
            self.first_replicates[key] = {name: record[name] for name in _POSTERIOR if name in record}
        self._note_finished(key, stored_warnings(record))

    @property
    def takes_encoded_runs(self) -> bool:
        """Whether workers should encode their runs. The master could then add no warning."""
        return self.pool.ranks > 1 and not self.notes.warnings

    def finish_encoded(self, runs: EncodedRuns) -> None:
        """Store runs that a worker has encoded, and tell their warnings."""
        self.store.add_encoded("runs", runs.image)
        for key, warnings in runs.warnings.items():
            self._note_finished(key, warnings)

    def _note_finished(self, key: RunKey, warnings: list[str]) -> None:
        self.forget_unfinished(key)
        self.notes.tell_of_run(warnings, f"{key.method} at n_s = {key.n_s}" if key.n_s else key.method)

    def save(self) -> None:
        """Publish the finished runs, and the state of those under way."""
        # Finished runs first: a kill between the two steps then leaves a run twice, and never lost.
        self.store.flush()
        self.before_saving()
        if self._unfinished_changed:
            self.store.replace("unfinished", list(self.unfinished.values()))
            self._unfinished_changed = False

    def housekeeping(self) -> None:
        """Raise Stopped if the job must end, and save and show progress when that is due."""
        signals.raise_if_signalled()
        now = time.monotonic()
        if now > self.deadline:
            raise Stopped("the job reached its --time-limit", "time limit")
        self.progress.show()
        if now > self._next_save:
            self.save()
            # On a slow disk saves are spaced out, so that they leave the master time for its workers.
            self._next_save = time.monotonic() + max(_SAVE_SECONDS, min(20, 10 * (time.monotonic() - now)))
        if now > self._next_status:
            self.write_status("running")
            self._next_status = now + _STATUS_SECONDS
        while self.store.damaged:
            self.say(f"{self.store.damaged.pop()} is damaged. It is set aside, and what it held is redone.")

    def _usage(self) -> Record:
        pool = self.pool
        seconds = max(time.monotonic() - pool.started, 1e-9)
        busy = pool.busy_seconds + pool.seconds_under_way
        # A lone process counts as a master that waits while it does a task.
        waiting = pool.waiting_seconds + pool.seconds_under_way * (pool.ranks == 1)
        return {
            "ranks": pool.ranks,
            "seconds": seconds,
            "tasks": pool.tasks_done,
            "worker_busy": busy / (seconds * pool.workers),
            "worker_useful": (busy - pool.wasted_seconds) / (seconds * pool.workers),
            "master_busy": 1 - waiting / seconds,
            "master_cpu_seconds": time.process_time() - self._cpu_at_start,
        }

    def write_status(self, state: str, error: BaseException | None = None) -> None:
        """Rewrite status.json. A job that ends also adds its line to jobs.jsonl."""
        status = {
            "state": state,
            "cause": getattr(error, "cause", ""),
            "message": str(error or ""),
            "host": socket.gethostname(),
            "pid": guard.launched_pid(),
            "updated": time.time(),
            "stage": self.progress.stage,
            "done": self.progress.done,
            "total": self.progress.total,
            "seconds_left": self.progress.seconds_left,
            "silent": self.pool.silent,
            **self._usage(),
        }
        with publishing(self.store.folder / "status.json", durable=False) as file:
            file.write(json.dumps(status, indent=1).encode())
        if state != "running" and self.pool.tasks_done:
            with suppress(OSError), (self.store.folder / "jobs.jsonl").open("a") as log:
                print(json.dumps(status | {"versions": self.store.header["versions"]}), file=log)


def _holds_results(folder: Path) -> bool:
    return any(table_files(folder, table) for table in TABLE_KEYS if table != "datasets")


def _clear(folder: Path) -> None:
    """Remove what a job stores before its first result."""
    for name in ("arrays", "datasets"):
        for path in table_files(folder, name):
            path.unlink()


def header_for(folder: Path, header: Record) -> Record | None:
    """Return the header with which to go on in `folder`; None if it has nothing to keep.

    Raises InputError if it holds the results of another study.
    """
    try:
        stored, _ = find_header(folder)
    except ResultError as error:
        raise InputError(str(error)) from None
    if stored is None:
        return None
    if found := differences(stored, header):
        if not _holds_results(folder):
            return None
        more = f"; and {len(found) - 5} more" if len(found) > 5 else ""
        raise InputError(
            f"{folder} holds the results of another study: {'; '.join(found[:5])}{more}. "
            "Undo that to resume, or choose another folder with --out."
        )
    return continuing(stored, header)


def _refuse_foreign_folder(folder: Path) -> None:
    """A job replaces and removes files under these names, so they must be its own."""
    if not (folder / "lock").exists() and not (folder / "study.h5").exists():
        for name in ("status.json", "arrays", *TABLE_KEYS):
            if (folder / name).exists() and not find_header(folder)[0]:
                raise InputError(
                    f"{folder} is no result folder, and has its own {name}. Choose another --out."
                )


@contextmanager
def open_job(folder: Path, header: Record, pool: Pool, deadline: float = math.inf) -> Iterator[Job]:
    """Claim the folder, and save what has been computed however the block ends."""
    is_new = not os.path.lexists(folder)
    _refuse_foreign_folder(folder)
    lock = lock_folder(folder, signals.raise_if_signalled)
    try:
        if (continued := header_for(folder, header)) is None:
            _clear(folder)
        job = Job(pool, Store(folder, continued or header), deadline)
        job.write_status("running")
        try:
            yield job
            job.save()
        except BaseException as error:
            job.progress.close()
            _wind_up(job, error, is_new)
            raise
        job.write_status("finished")
    finally:
        os.close(lock)


def _wind_up(job: Job, error: BaseException, is_new: bool) -> None:
    folder = job.store.folder
    try:
        job.save()
    except JobError:
        if isinstance(error, Stopped):
            raise
    if is_new and isinstance(error, InputError) and not _holds_results(folder):
        shutil.rmtree(folder, ignore_errors=True)
    else:
        with suppress(JobError):
            job.write_status("stopped" if isinstance(error, Stopped) else "failed", error)
