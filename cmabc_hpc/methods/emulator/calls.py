"""The calls of the real model, which are stored as they come, and reused where they still belong to it."""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Iterable
from itertools import chain
from operator import methodcaller
from pathlib import Path

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.cache import cache_folder
from cmabc_hpc.emulation.disk_cache import read_entry, store_entry
from cmabc_hpc.methods.base import Job
from cmabc_hpc.methods.scheduling.model_calls import each_full_part
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.fingerprint import change_since, take_fingerprint

_SAVE_SECONDS = 5.0

#: The most calls that a study takes over from another. The fit's cost grows as their cube.
_MOST_REUSED = 1000


def digest(*parts: object) -> str:
    """Return a short name for arrays and plain values."""
    chunks = [part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode() for part in parts]
    return hashlib.sha256(b"\0".join(chunks)).hexdigest()[:32]


def _model_name(model: Model) -> str:
    """Models of one name are told apart by their files and their values."""
    parameters, prior = model.parameters, model.parameters.prior
    return digest(
        parameters.free, parameters.fixed, parameters.outputs, len(model.x), prior.lower, prior.upper
    )


class Calls:
    """The record of one training, whose `purpose` names all that decides its course.

    A training that finds its own record retraces it round by round, and so gives the same numbers without the
    calls. One with another purpose starts from all the calls of an earlier record.

    Attributes
    ----------
    theta, rows
        The calls that the training has reached, and `Model.mean_and_outputs` there.
    reused
        How many of them, at the start, come from another training.
    """

    def __init__(self, model: Model, purpose: str, job: Job, *, uses_cache: bool) -> None:
        self._model, self._job, self._name = model, job, _model_name(model)
        self._path = cache_folder() / "calls" / self._name / f"{purpose}.npz" if uses_cache else None
        [(_, on_worker)] = job.pool.map(methodcaller("sources"), [model])
        self._sources = on_worker | model.sources()
        self._purpose, self._next_save = purpose, time.monotonic() + _SAVE_SECONDS
        size, width = len(model.parameters.free), len(model.x) + len(model.parameters.outputs)
        empty = {"theta": np.empty((0, size)), "rows": np.empty((0, width)), "done": np.empty(0, bool)}
        stored = self._find() or empty | {"purpose": ""}
        self._theta, self._rows, self._done = (np.array(stored[name]) for name in empty)
        if str(stored["purpose"]) == purpose:
            self.reused, *self._sizes = stored["sizes"].tolist()
        else:
            self._keep(np.flatnonzero(self._done)[-_MOST_REUSED:])
            self.reused, self._sizes = len(self._done), []
        self._reached, self._round = self.reused, 0

    @property
    def theta(self) -> Array:
        """The (n, d) points so far."""
        return self._theta[: self._reached]

    @property
    def rows(self) -> Array:
        """The model's values at `theta`."""
        return self._rows[: self._reached]

    def _keep(self, rows: Array | slice) -> None:
        self._theta, self._rows, self._done = self._theta[rows], self._rows[rows], self._done[rows]

    def _find(self) -> Record | None:
        """The result's own record; or else the cache's of this training; or else its longest of this model."""
        records: Iterable[Record | None] = [self._job.store.arrays("calls")]
        if self._path:
            others = sorted(self._path.parent.glob("*.npz"), key=_by_length)
            records = chain(records, map(read_entry, [self._path, *others]))
        found = next((record for record in records if record and self._has_same_code(record)), None)
        return found if found and self._is_current(found) else None

    def _has_same_code(self, stored: Record) -> bool:
        """One list may be the longer, since a process sees a late import only once it has called the model."""
        files, now = json.loads(str(stored["sources"])).items(), self._sources.items()
        return str(stored["model"]) == self._name and (files <= now or now <= files)

    def _is_current(self, stored: Record) -> bool:
        """Whether the model still gives its first and its last stored value. The last lies in the posterior."""
        means = stored["rows"][:, : len(self._model.x)]
        if not len(valid := np.flatnonzero(stored["done"].astype(bool) & np.isfinite(means).all(axis=1))):
            return False
        points, pool = stored["theta"][valid[[0, -1]]], self._job.pool
        now = take_fingerprint(self._model, points, pool)
        return not change_since(means[valid[[0, -1]]], now, self._model, points, pool)

    def make(self, theta: Array) -> tuple[Array, Array]:
        """Make a round of calls at once, and return their points and values.

        A stored round keeps its own points, since another processor may propose slightly different ones.
        """
        start, self._round = self._reached, self._round + 1
        if self._sizes[self._round - 1 : self._round] != [len(theta)]:
            self._keep(slice(start))
            self._sizes[self._round - 1 :] = [len(theta)]
            self._theta = np.vstack([self._theta, theta])
            self._rows = np.vstack([self._rows, np.full((len(theta), self._rows.shape[1]), np.nan)])
            self._done = np.append(self._done, np.zeros(len(theta), bool))
        self._reached += len(theta)
        if len(missing := start + np.flatnonzero(~self._done[start : self._reached].astype(bool))):
            self._call(missing)
        return self.theta[start:], self.rows[start:]

    def _call(self, missing: Array) -> None:
        pool, left = self._job.pool, len(missing)
        try:
            for part, rows in each_full_part(self._model, pool, self._theta[missing]):
                self._rows[missing[part]], self._done[missing[part]] = rows, True
                left -= len(rows)
                pool.progress(f"emulator, round {self._round}", len(missing) - left, len(missing))
                if time.monotonic() > self._next_save:
                    self._save()
        finally:
            self._save()

    def _record(self) -> Record:
        arrays = {"theta": self._theta, "rows": self._rows, "done": self._done}
        return arrays | {
            "model": self._name,
            "sources": json.dumps(self._sources),
            "purpose": self._purpose,
            "sizes": np.array([self.reused, *self._sizes]),
        }

    def _save(self) -> None:
        start = time.monotonic()
        self._job.store.save_arrays("calls", self._record())
        self._next_save = time.monotonic() + max(_SAVE_SECONDS, 20 * (time.monotonic() - start))

    def publish(self) -> None:
        """Store the whole record with the result, and offer it to other studies of the model."""
        self._save()
        if self._path:
            store_entry(self._path, self._record())


def _by_length(path: Path) -> tuple[int, str]:
    try:
        return -path.stat().st_size, path.name
    except OSError:
        return 0, path.name
