"""The methods "mcmc-normal" and "mcmc-t2". Each of Stan's chains is a seeded task of the pool."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from cmabc_hpc.core.arrays import Record
from cmabc_hpc.core.errors import InputError, JobError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.inputs.study.mcmc_settings import McmcSettings
from cmabc_hpc.methods import likelihood, precision
from cmabc_hpc.methods.base import Job
from cmabc_hpc.methods.mcmc import build
from cmabc_hpc.methods.mcmc.sampler import Chain, sample
from cmabc_hpc.methods.mcmc.target import PARAMETERS, Target, make_target
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.parallel.pool import Pool, Shared
from cmabc_hpc.stats.chains import effective_size, r_hat
from cmabc_hpc.stats.parameters import Parameters

#: The limits that Vehtari et al. (2021) recommend.
HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400


def _has_program(problem: Problem) -> bool:
    return problem.study.model.kind in PARAMETERS


def plan(problem: Problem, name: str) -> list[RunKey]:
    """List one run for each dataset and precision matrix, having checked that its sampler can run."""
    if _has_program(problem):
        build.check_installed(name)
        problem.study.mcmc.use("chains", "draws", "warmup")
    else:
        likelihood.check_walkers(problem)
    precisions = problem.study.mcmc.precision if name == "mcmc-normal" else ("estimate",)
    if not (keys := precision.plan_runs(problem, name, precisions)):
        raise InputError('mcmc.precision = "true" needs covariance.truth. With simulations, use "debiased".')
    return keys


def estimate(problem: Problem, key: RunKey, call_seconds: float) -> tuple[float, float]:
    """Guess a run's CPU seconds and stored bytes."""
    if not precision.has_enough_simulations(key, problem.size):
        return 0.0, 100.0
    if not _has_program(problem):
        return likelihood.estimate(problem, key, call_seconds)
    settings = problem.study.mcmc
    rows = 3 if problem.study.model.kind == "affine" else problem.size
    sampling = settings.chains * (settings.warmup + settings.draws) * (2e-5 + 1e-8 * rows**2)
    stored = 8.0 * settings.chains * settings.draws * len(problem.parameters.reported)
    return precision.estimate_seconds(key, problem.size) + sampling, stored


def rows_at_once(problem: Problem) -> int:
    """Count the data vectors that a run holds together. Stan holds few."""
    return 0 if _has_program(problem) else likelihood.rows_at_once(problem)


def _targets(problem: Problem, group: tuple[RunKey, ...]) -> dict[RunKey, Target]:
    """A pool task: the posteriors of one dataset, from one estimate. Empty if that is singular."""
    observation = problem.observation(group[0].dataset)
    targets = {}
    for key, psi in (precision.precisions_of(problem, group) or {}).items():
        target = make_target(problem, observation, psi, key.n_s - 1 if key.method == "mcmc-t2" else 0)
        start = target.theta(np.zeros(len(problem.parameters.free)))
        targets[key] = replace(
            target, fit=likelihood.fit_columns(problem, key, psi, start, problem.model.mean)
        )
    return targets


def _chain(library: Path, settings: McmcSettings, target: Target, seed: int) -> Chain:
    """A pool task. It builds only on a node that does not share the cache with the first build."""
    return sample(
        build.build(library),
        target.data,
        seed=seed,
        draws=settings.draws,
        warmup=settings.warmup,
        acceptance=target.acceptance,
    )


def run_record(parameters: Parameters, target: Target, chains: list[Chain]) -> Record:
    """Join a run's chains, one after another, and judge them."""
    theta = np.array([target.theta(chain.z) for chain in chains])
    columns = np.moveaxis(theta, 2, 0)
    r_hats, sizes = np.array(list(map(r_hat, columns))), np.array(list(map(effective_size, columns)))
    divergences = sum(chain.divergences for chain in chains)
    # No figures in the sentences, so that the summary can count runs with the same warning.
    warnings = []
    for name, mixing, size in zip(parameters.free, r_hats, sizes, strict=True):
        if mixing > HIGHEST_R_HAT:
            warnings.append(
                f"R-hat of {name} is above {HIGHEST_R_HAT}: the chains disagree. "
                "Raise mcmc.warmup and mcmc.draws."
            )
        if size < LOWEST_ESS:
            warnings.append(f"The effective sample size of {name} is under {LOWEST_ESS}. Raise mcmc.draws.")
    if divergences:
        warnings.append("Some of Stan's trajectories diverged, so part of the posterior may be missing.")
    samples = parameters.with_derived(np.concatenate(theta))
    return target.fit | {
        "stop_reason": "chains finished",
        "warnings": "\n".join(warnings),
        "draws": len(samples),
        "model_calls": sum(chain.gradients for chain in chains),
        "samples": samples,
        "chains": len(chains),
        "divergences": divergences,
        "r_hat": r_hats,
        "ess": sizes,
    }


def _ensure_built(job: Job) -> Path:
    library = build.library_path()
    if not library.exists():
        if not job.pool.capacity(build.MEMORY):
            raise JobError(
                f"compiling the Stan program needs {build.MEMORY / 1e9:.1f} GB, and no node has that."
            )
        job.say(f"Compiling the Stan program into {library.parent}. This takes about a minute, once.")
        list(job.pool.map(build.build, [library], memory=build.MEMORY))
    return library


def _chain_memory(settings: McmcSettings, pool: Pool) -> float:
    """Stan's library, and its draws as JSON text."""
    memory = 5e7 + 2e3 * settings.draws
    if not pool.capacity(memory):
        raise JobError(
            f"a chain of mcmc.draws = {settings.draws} needs {memory / 1e9:.1f} GB. Use more chains."
        )
    return memory


def execute(problem: Problem, keys: list[RunKey], job: Job) -> None:
    """Run Stan's chains, or the ensemble sampler for a model that the Stan program lacks."""
    if not _has_program(problem):
        likelihood.execute(problem, keys, job)
        return
    groups = deque(precision.group_by_dataset(keys, problem.size, job.finish))
    if not groups:
        return
    pool, settings = job.pool, problem.study.mcmc
    library, memory, shared = _ensure_built(job), _chain_memory(settings, pool), Shared(problem)
    waiting: deque[tuple[RunKey, int]] = deque()
    open_runs: dict[RunKey, tuple[Target, dict[int, Chain]]] = {}
    running = 0

    def fill() -> None:
        """Start chains before new datasets, so that few runs are open and a kill loses little."""
        nonlocal running
        while (waiting or groups) and pool.idle(memory):
            if waiting:
                key, index = tag = waiting.popleft()
                seed = int(stream(problem.study.seed, "chain", *key, index).integers(1, 2**31))
                pool.submit(tag, _chain, library, settings, open_runs[key][0], seed, memory=memory)
            else:
                group = groups.popleft()
                pool.submit(group, _targets, shared, group, memory=memory)
            running += 1

    fill()
    while running:
        finished = pool.wait()
        running -= 1
        if isinstance(finished.result, Chain):
            fill()
            key, index = finished.tag
            target, chains = open_runs[key]
            chains[index] = finished.result
            if len(chains) == settings.chains:
                del open_runs[key]
                job.finish(key, run_record(problem.parameters, target, [chains[i] for i in sorted(chains)]))
            continue
        for key in finished.tag:
            if key in finished.result:
                open_runs[key] = (finished.result[key], {})
                waiting.extend((key, index) for index in range(settings.chains))
            else:
                job.finish(key, precision.not_computable(precision.SINGULAR))
        fill()
    pool.release(shared)
