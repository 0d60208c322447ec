"""ABC whose error bars hold at any n_s >= 2. docs/calibrated.md has the derivation."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.methods.scheduling.scheduler import schedule_runs
from cmabc_hpc.methods.scheduling.shared_runs import Setup
from cmabc_hpc.samplers.calibrated.metric.corrections import block_starts
from cmabc_hpc.samplers.calibrated.run_inputs import RunInputs
from cmabc_hpc.samplers.calibrated.setup import prepare_sampler

if TYPE_CHECKING:
    from cmabc_hpc.methods.base import Job

DISTANCE = "compressed"
SHOWS_FIT = True


def set_up(problem: Problem, key: RunKey) -> Setup:
    """Return the set-up of one run."""
    assert problem.guide is not None
    inputs = RunInputs(
        problem.observation(key.dataset),
        problem.simulations(key.dataset),
        problem.guide,
        problem.parameters.prior,
        block_starts(problem.model.x),
        (problem.study.seed, *key),
        # A mock's noise is that at the fiducial point, where the study's guide already is.
        problem.guide_function if problem.data.observed is not None else None,
        problem.simulated_at,
        problem.noise_is_fixed,
    )
    return prepare_sampler(inputs, problem.study.calibrated)


def plan(problem: Problem, name: str) -> list[RunKey]:
    """Return one run for each of the study's datasets."""
    if problem.model.makes_noise:
        raise InputError(
            "abc-calibrated needs a mean (model.function) and simulations. A model.simulator makes its own "
            'noise, so there is nothing to calibrate: use study.methods = ["abc"].'
        )
    problem.study.calibrated.use()
    return [RunKey(name, key.covariance, DISTANCE, key.n_s, key.replicate) for key in problem.datasets()]


def execute(problem: Problem, keys: list[RunKey], job: Job) -> None:
    """Make the runs `keys`."""
    schedule_runs(problem, set_up, keys, job)


def estimate(problem: Problem, key: RunKey, call_seconds: float) -> tuple[float, float]:
    """Return the CPU seconds and the stored bytes of one run, for a dry run."""
    particles, free = problem.study.calibrated.particles, len(problem.parameters.free)
    calls = 1.2 * particles + 200 + 130 * free
    return calls * (call_seconds + 1e-5 * free + 2e-8 * problem.size), 8.0 * particles * (2 * free + 4)
