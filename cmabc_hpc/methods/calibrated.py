"""ABC whose error bars hold at any n_s >= 2. docs/calibrated.md has the derivation."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.methods.problem import DatasetKey, Problem, RunKey
from cmabc_hpc.methods.scheduling.scheduler import schedule_runs
from cmabc_hpc.methods.scheduling.shared_runs import Setup
from cmabc_hpc.samplers.calibrated.metric.blocks import starts_from_jumps, starts_from_x
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.samplers.calibrated.run_inputs import RunInputs
from cmabc_hpc.samplers.calibrated.setup import prepare_sampler
from cmabc_hpc.samplers.calibrated.weighing import learn_refinement, own_noise, split_minor, weigh

if TYPE_CHECKING:
    from cmabc_hpc.methods.base import Job

DISTANCE = "compressed"
SHOWS_FIT = True

#: Nobody reads more p-values than this. Ten redshift bins have 55 pairs.
_MOST_PROBES = 64


def block_starts(problem: Problem, simulations: Array | None) -> Array:
    """Mark where each block starts: as the study says, or as x shows, or else the simulations' mean."""
    if problem.noise.starts is not None:
        return problem.noise.starts
    starts = starts_from_x(problem.model.x)
    return starts if starts[1:].any() or simulations is None else starts_from_jumps(simulations)


def probes_of(problem: Problem, starts: Array) -> dict[str, Array]:
    """Name the parts of the data vector that a user would judge apart: its statistics, or else its blocks."""
    layout, points = problem.data.layout, np.arange(problem.size)
    names = [] if layout is None or len(layout.x) != problem.size else layout.statistic.tolist()
    if len(set(names)) > 1:
        return {name: points[np.equal(names, name)] for name in dict.fromkeys(names)}
    blocks = np.split(points, np.flatnonzero(starts)[1:])
    if len(blocks) > _MOST_PROBES:
        return {}
    if layout is not None and names:
        pairs = [np.unique(layout.pairs[block], axis=0) + 1 for block in blocks]
        by_pair = {
            "bins {}-{}".format(*pair[0]): block
            for pair, block in zip(pairs, blocks, strict=True)
            if len(pair) == 1
        }
        if len(by_pair) == len(blocks):
            return by_pair
    return {f"points {block[0] + 1} to {block[-1] + 1}": block for block in blocks}


def refined_guide(problem: Problem) -> Problem:
    """Return a prepared `problem` in which what its guide simulations teach has taken their place."""
    if (mocks := problem.noise.guide_simulations) is None or problem.guide is None:
        return problem
    refine = learn_refinement(problem.guide, mocks, block_starts(problem, mocks))
    return replace(problem, noise=problem.noise._replace(guide_simulations=None, refine_guide=refine))


def inputs_of(problem: Problem, key: RunKey) -> RunInputs:
    """Return all that the run `key` is told."""
    assert problem.guide is not None
    simulations = problem.simulations(key.dataset) if key.n_s else None
    starts = block_starts(problem, simulations)
    return RunInputs(
        observation=problem.observation(key.dataset),
        parameters=problem.parameters,
        simulations=simulations,
        groups=problem.groups(key.dataset),
        scale=problem.noise.scale,
        other_noise=problem.other_noise,
        guide=problem.guide,
        starts=starts,
        probes=probes_of(problem, starts),
        key=(problem.study.seed, *key),
        # A mock's noise is that at the fiducial point, where the study's guide already is.
        guide_function=problem.guide_function if problem.data.observed is not None else None,
        refine_guide=problem.noise.refine_guide,
        simulated_at=problem.simulated_at,
        noise_is_fixed=problem.noise_is_fixed,
    )


def metric_of(problem: Problem, key: DatasetKey) -> Metric:
    """Return the weights with which a run on this dataset starts its search."""
    inputs = inputs_of(problem, RunKey("abc-calibrated", key.covariance, DISTANCE, key.n_s, key.replicate))
    major, _ = split_minor(own_noise(inputs) + inputs.other_noise(problem.parameters.fiducial))
    return weigh(inputs, inputs.guide, major, learns=problem.study.calibrated.shrinkage)


def set_up(problem: Problem, key: RunKey) -> Setup:
    """Return the set-up of one run."""
    return prepare_sampler(inputs_of(problem, key), problem.study.calibrated)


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
