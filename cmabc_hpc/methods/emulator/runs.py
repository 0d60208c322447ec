"""Makes a study's runs on the emulator, or with the real model where the emulator cannot be trusted."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Record
from cmabc_hpc.core.cache import watching_cache
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import counted
from cmabc_hpc.methods import WITHOUT_SAMPLES, run_method
from cmabc_hpc.methods.base import Job
from cmabc_hpc.methods.emulator.calls import Calls, digest
from cmabc_hpc.methods.emulator.check import thinned
from cmabc_hpc.methods.emulator.training import CannotEmulate, Trained, runs_in_memory, train
from cmabc_hpc.methods.outputs import RelayJob, with_outputs
from cmabc_hpc.methods.problem import Problem, RunKey

#: A run is made again without the emulator if its samples' expected errors exceed those allowed by this factor.
_DOUBTFUL = 2.0

#: It is also if this share of them has a call without a value within so many times the distance of the nearest.
_VOID_SHARE, _VOID_RATIO = 0.02, 3.0

#: Runs on the emulator that each worker makes between two saves. They are quick, so none is saved half-way.
_RUNS_A_WORKER = 8


def _purpose(problem: Problem, keys: list[RunKey]) -> str:
    """Name all that decides the course of a training, but for the model."""
    study, data, guide, noise = problem.study, problem.data, problem.guide, problem.noise
    prior = problem.parameters.prior
    arrays = [data.observed, data.simulations, guide and guide.values, noise.known, noise.groups]
    arrays += [problem.parameters.fiducial, prior.mean, prior.precision]
    settings = (
        study.seed,
        study.study.truths,
        noise.scale,
        study.abc,
        study.calibrated,
        study.likelihood,
        keys,
    )
    return digest(*arrays, *(truth.values for truth in problem.truths.values()), settings)


class Runner:
    """Makes runs of a prepared problem. If its model asks for an emulator, that is first trained for `keys`.

    Parameters
    ----------
    uses_cache
        Whether to share the real model's calls with other studies, through the cache folder.

    Attributes
    ----------
    problem
        With the emulator as its model, if one passed its check.
    """

    def __init__(self, problem: Problem, keys: list[RunKey], job: Job, *, uses_cache: bool) -> None:
        self.problem = self._real = problem
        self._job, self._calls = job, 0
        self._trained: Trained | None = None
        if problem.model.wants_emulator and (
            keys := [key for key in keys if key.method not in WITHOUT_SAMPLES]
        ):
            self._train(keys, Calls(problem.model, _purpose(problem, keys), job, uses_cache=uses_cache))

    def _train(self, keys: list[RunKey], calls: Calls) -> None:
        try:
            self._trained = trained = train(self._real, keys, calls, self._job)
        except CannotEmulate as error:
            reason = str(error)
        with watching_cache(self._job.pool.tell):
            calls.publish()
        self._calls = len(self._real.fingerprint) + len(calls.theta) - calls.reused
        made = counted(self._calls, "call") + (
            f", and {calls.reused:,} of an earlier study" if calls.reused else ""
        )
        if self._trained:
            self.problem = trained.problem
            note = Note(
                f"The emulator rests on {made}. Fresh calls in the posterior show an error of {trained.error:.2g} "
                "standard deviations over the whole data vector."
            )
        else:
            note = Note.warning(
                f"the emulator was given up after {made}: {reason}. The runs call the model directly."
            )
        self._job.pool.tell(note)

    def _is_sound(self, record: Record) -> bool:
        assert self._trained is not None
        if "samples" not in record or record.get("unusable"):
            return False
        fit = self._trained.fit
        theta = thinned(record, fit.target.size)
        # The check has seen only some of the observations, and the others may lie by a region without values.
        if len(fit.target.observations) > 1 and fit.is_by_void(theta, _VOID_RATIO).mean() > _VOID_SHARE:
            return False
        return bool(np.mean(fit.expected(theta) ** 2) <= _DOUBTFUL**2)

    def _run_emulated(self, name: str, keys: list[RunKey]) -> list[RunKey]:
        """Return the runs that the emulator cannot vouch for."""
        job, doubtful, step = self._job, [], _RUNS_A_WORKER * self._job.pool.workers
        for start in range(0, len(keys), step):
            job.pool.progress(name, start, len(keys))
            for key, record in runs_in_memory(self.problem, keys[start : start + step], job.pool).items():
                if self._is_sound(record):
                    job.finish(
                        key, with_outputs(self.problem, key, record, job) | {"model_calls": self._calls}
                    )
                else:
                    doubtful.append(key)
        job.pool.progress(name, len(keys), len(keys))
        if doubtful:
            job.say(
                f"{name}: the emulator cannot vouch for {counted(len(doubtful), 'run')}, so the model is called."
            )
        return doubtful

    def _finish_direct(self, key: RunKey, record: Record) -> None:
        self._job.finish(key, record | {"model_calls": record.get("model_calls", 0) + self._calls})

    def run(self, name: str, keys: list[RunKey]) -> None:
        """Make the runs `keys` of the method `name`, and give them to the job."""
        if not self._calls or name in WITHOUT_SAMPLES:
            run_method(self._real, name, keys, self._job)
            return
        if self._trained and keys:
            keys = self._run_emulated(name, keys)
        run_method(self._real, name, keys, RelayJob(self._job, self._finish_direct))
