"""The paper's ABC: the noise of each proposal is drawn from the covariance estimate, as if that were true."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError, ModelError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.methods.scheduling.scheduler import schedule_runs
from cmabc_hpc.methods.scheduling.shared_runs import Setup
from cmabc_hpc.samplers.pmc.distances import distance_module
from cmabc_hpc.samplers.pmc.distances.base import Context
from cmabc_hpc.samplers.pmc.proposals import Proposal
from cmabc_hpc.samplers.pmc.sampler import Sampler, Trial
from cmabc_hpc.stats.covariances import Covariance, Estimate, reduce_factor

if TYPE_CHECKING:
    from cmabc_hpc.methods.base import Job

#: Below this n_s, the estimate's own scatter can make the error bars markedly too small.
_TRUSTED_N_S = 20

SHOWS_FIT = True


class PlainSampler(Sampler):
    """`pilot` is the scatter of a simulator's draws, which stands in for the covariance estimate."""

    def __init__(self, problem: Problem, key: RunKey, pilot: Estimate | None = None) -> None:
        self.settings = problem.study.abc
        self.key = (problem.study.seed, *key)
        self.warnings = []
        observation = problem.observation(key.dataset)
        scatter = problem.estimate(key.dataset) if key.n_s else problem.guide or pilot
        assert scatter is not None
        self.distance = distance_module(key.distance).build(
            key.distance, Context(problem, observation, scatter)
        )
        factor = np.empty((0, problem.size))
        if key.n_s and isinstance(scatter, Estimate):
            factor = scatter.factor
        # With a last row of ones among the normal draws, one product adds noise and subtracts the observation.
        summarise = self.distance.summarise
        self.mixing = np.vstack([reduce_factor(summarise(factor)), -summarise(observation[None])])
        self.noise_distance = self._median_noise_distance(pilot or scatter) if self.settings.tolerance else 0
        if 0 < key.n_s < _TRUSTED_N_S:
            self.warnings.append(
                f"with fewer than {_TRUSTED_N_S} simulations the error bars of abc can be too small, at "
                "n_s = 2 by a large factor. Quote abc-calibrated."
            )

    def _median_noise_distance(self, scatter: Estimate | Covariance) -> float:
        rng = stream(*self.key, "noise")
        if isinstance(scatter, Covariance):
            noise = scatter.draw(200, rng=rng)
        else:
            noise = rng.standard_normal((200, len(scatter.factor))) @ scatter.factor
        return float(np.median(self.distance(self.distance.summarise(noise))))

    def trial(
        self, proposal: Proposal, count: int, evaluate: Callable[[Array], Array], *, rng: np.random.Generator
    ) -> Trial:
        """Draw proposals, add noise from the estimate to their summaries, and measure their distances."""
        theta = proposal.draw(count, rng=rng)
        normal = np.empty((len(self.mixing), count))
        rng.standard_normal(out=normal[:-1])
        normal[-1] = 1
        residuals = normal.T.dot(self.mixing)
        residuals += self.distance.summarise(evaluate(theta))
        return Trial(
            theta, residuals, self.distance(residuals), lambda rows: proposal.log_weights(theta[rows])
        )


def set_up(problem: Problem, key: RunKey, pilot: Estimate | None = None) -> Setup:
    """Build a run's sampler, which takes no model calls."""
    yield from ()
    return PlainSampler(problem, key, pilot)


def plan(problem: Problem, name: str) -> list[RunKey]:
    """List one run for each distance and dataset."""
    settings = problem.study.abc
    settings.use()
    distances = dict.fromkeys(settings.distance)
    for distance in distances:
        distance_module(distance).check(problem, distance, settings.pilot_draws)
        if distance == "parameter-abs" and (
            problem.study.model.kind != "affine" or "b" not in problem.parameters.free
        ):
            raise InputError(
                'the parameter-abs distance is for the affine model with b free. Use "parameter".'
            )
        summaries = len(problem.parameters.free) if distance.startswith("parameter") else problem.size
        if settings.regression and settings.particles < 5 * summaries:
            raise InputError(
                f"abc.regression on {summaries} summaries needs abc.particles = {5 * summaries} or more. "
                'Raise it, or use abc.distance = "parameter".'
            )
    return [
        RunKey(name, dataset.covariance, distance, dataset.n_s, dataset.replicate)
        for distance in distances
        for dataset in problem.datasets()
    ]


def _pilot_draw(problem: Problem, index: int) -> Array:
    return problem.model.simulate(problem.parameters.fiducial, rng=stream(problem.study.seed, "pilot", index))


def _pilot(problem: Problem, job: Job) -> Estimate:
    """Estimate a simulator's scatter from draws at the fiducial parameters, made once for the study."""
    draws = job.store.arrays("pilot").get("draws")
    if draws is None:
        made = dict(
            job.pool.map(_pilot_draw, range(problem.study.abc.pilot_draws), problem, label="pilot draws")
        )
        draws = np.array([made[index] for index in sorted(made)])
    valid = draws[np.isfinite(draws).all(axis=1)]
    if len(valid) < 2 or not np.ptp(valid, axis=0).any():
        fault = (
            "NaN or infinite values" if len(valid) < 2 else "the same values every time (it must use its rng)"
        )
        raise ModelError(
            f"the simulator gave {fault} at {problem.parameters.describe(problem.parameters.fiducial)}, where "
            "its scatter is measured. Give each parameter a truth at which it works, or give covariance.guide."
        )
    job.store.save_arrays("pilot", {"draws": draws})
    return Estimate.from_simulations(valid)


def execute(problem: Problem, keys: list[RunKey], job: Job) -> None:
    """Make the runs, after the pilot draws that a simulator without a guide needs."""
    pilot = _pilot(problem, job) if problem.model.makes_noise and problem.guide is None else None
    schedule_runs(problem, partial(set_up, pilot=pilot), keys, job)


def estimate(problem: Problem, key: RunKey, call_seconds: float) -> tuple[float, float]:
    """Scale from the paper's lensing runs, which take 6.5 times the draws of their last iteration."""
    settings = problem.study.abc
    draws = min(settings.max_draws, 6.5 * settings.particles / max(settings.min_acceptance, 1e-9))
    iterations = min(settings.max_iterations, 12 / -np.log(settings.quantile))
    seconds = draws * (call_seconds + 2e-8 * problem.size) + iterations * 3e-9 * settings.particles**2
    return seconds, 8 * iterations * settings.particles * (len(problem.parameters.free) + 2)
