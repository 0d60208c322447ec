"""The main job: every run of every method of a study that the result folder still lacks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmabc_hpc.app.assemble import SIMULATIONS_A_POINT, build_problem, guide_choice, prepare_problem
from cmabc_hpc.app.batch.job import Job
from cmabc_hpc.app.batch.model_bands import store_bands
from cmabc_hpc.app.batch.resume_checks import check_continuity, remember_sources
from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.streams import stream
from cmabc_hpc.core.words import counted
from cmabc_hpc.inputs.input_file import files_read
from cmabc_hpc.inputs.study.identity import describe_study
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.study.unused import unused_keys
from cmabc_hpc.methods import method_module
from cmabc_hpc.methods.datasets import dataset_rows
from cmabc_hpc.methods.emulator.runs import Runner
from cmabc_hpc.methods.fisher import invert_fisher, propagate
from cmabc_hpc.methods.problem import DatasetKey, Problem, RunKey
from cmabc_hpc.samplers.pmc.distances.acf import autocorrelation
from cmabc_hpc.stats.covariances import Covariance

Plan = dict[str, list[RunKey]]

#: So many draws give a prior's width to under 2%.
_PRIOR_DRAWS = 4000


def plan_study(problem: Problem) -> Plan:
    """List the runs of each method, or raise InputError if one cannot serve the problem."""
    return {name: method_module(name).plan(problem, name) for name in problem.study.study.methods}


def check_study(study: Study) -> tuple[Problem, Plan]:
    """Make every check that needs no work. The problem's notes name the keys that nothing has used."""
    problem = build_problem(study)
    plan = plan_study(problem)
    data = replace(problem.data, notes=(*problem.data.notes, *unused_keys(study)))
    return replace(problem, data=data), plan


def _cramer_rao(problem: Problem, covariance: Covariance, debiasing: float = 1) -> Array | None:
    """The least standard deviation of each reported parameter, at the fiducial point."""
    if not covariance.is_invertible or not problem.jacobian.size or not np.isfinite(problem.jacobian).all():
        return None
    white = covariance.whiten(problem.jacobian)
    if (bound := invert_fisher(debiasing * white @ white.T)) is None:
        return None
    return np.sqrt(np.diag(propagate(problem.parameters, problem.parameters.fiducial, bound)))


def _bounds(problem: Problem) -> dict[str, Array | None]:
    real = problem.data.simulations
    if real is None:
        return {name: _cramer_rao(problem, problem.total_covariance(name)) for name in problem.truths}
    count, size = real.shape
    if count < SIMULATIONS_A_POINT * size:
        return {}
    # So many simulations stand in for the true covariance.
    known = problem.noise.known
    matrix = problem.noise.scale * np.atleast_2d(np.cov(real.T))
    covariance = Covariance(matrix if known is None else matrix + known.T @ known)
    return {problem.sources[0]: _cramer_rao(problem, covariance, (count - size - 2) / (count - 1))}


def _prior_widths(problem: Problem) -> Array:
    """Half the prior's central 68% of each reported parameter. NaN for those that only the model can compute."""
    plain = problem.parameters.without_outputs()
    values = plain.with_derived(plain.prior.draw(_PRIOR_DRAWS, rng=stream("prior widths")))
    widths = {
        name: np.ptp(np.quantile(finite, [0.16, 0.84])) / 2
        for name, column in zip(plain.reported, values.T, strict=True)
        if len(finite := column[np.isfinite(column)])
    }
    return np.array([widths.get(name, np.nan) for name in problem.parameters.reported])


def describe_problem(problem: Problem) -> Record:
    """Return what the analysis needs of the prepared problem: its points, prior, covariances and bounds."""
    model, prior = problem.model, problem.parameters.prior
    x_label, y_label = problem.data.labels.axis_names(model.x_label, model.y_label)
    arrays: Record = {"x": model.x, "x_label": x_label, "y_label": y_label}
    arrays |= {"lower": prior.lower, "upper": prior.upper, "prior_width68": _prior_widths(problem)}
    for name, truth in problem.truths.items():
        arrays |= truth.stored(f"truth/{name}")
    arrays |= {f"cramer_rao/{name}": sd for name, sd in _bounds(problem).items() if sd is not None}
    if problem.guide is not None:
        arrays |= problem.guide.stored("guide")
    if problem.parameters.truth is not None and not model.makes_noise:
        arrays["true_mean"] = problem.true_mean
    if "abc" in problem.study.study.methods and "acf" in problem.study.abc.distance and not model.makes_noise:
        for name in problem.sources:
            arrays[f"acf/{name}"] = autocorrelation(problem.observation(DatasetKey(name, 0, 0)))
    return arrays


def _store_datasets(problem: Problem, plan: Plan, job: Job) -> None:
    done = job.store.done("datasets")
    wanted = dict.fromkeys([*problem.datasets(), *(key.dataset for key in plan.get("likelihood", []))])
    missing = [key for key in wanted if key not in done]
    values = max(1, *problem.n_s) * problem.size
    step = (
        1
        if problem.model.makes_noise
        or (problem.study.study.truths == "prior" and not problem.model.block_size)
        else min(2**19 // values + 1, math.ceil(len(missing) / job.pool.workers))
    )
    batches = [missing[start : start + step] for start in range(0, len(missing), max(step, 1))]
    memory = 32 * values if values > 2**21 else 0
    for _, rows in job.pool.map(dataset_rows, batches, problem, memory=memory, label="observations"):
        if isinstance(rows, list):
            for row in rows:
                job.store.add("datasets", row)
        else:
            job.store.add_encoded("datasets", rows)


def study_header(problem: Problem, planned: int) -> Record:
    """Return the header of the result's files, with what the model adds to the study's identity."""
    header = describe_study(problem.study, "inference", planned, problem.data.simulations)
    header["observed"] = problem.data.observed is not None
    header["defaults"] |= problem.model.implied
    header["identity"] |= problem.model.identity
    return header


def describe_model(problem: Problem) -> Record:
    """Return what is stored of the prepared model."""
    notes = " ".join(map(str, problem.model.notes))
    return problem.model.describe() | ({"note": notes} if notes else {})


def study_notes(problem: Problem) -> Iterator[Note]:
    """Yield all that there is to say of the study so far. The model adds more as it is prepared."""
    study = problem.study
    yield from files_read(study)
    yield from problem.data.notes
    yield from problem.model.notes
    has_analytic = study.model.kind in ("lensing", "quadratic")
    if has_analytic and study.covariance.convention == "paper" and problem.data.observed is not None:
        yield Note.warning(
            'covariance.convention = "paper" gives Gaussian variances 1.4 to 2 times smaller than those '
            'of a measured spectrum. For a real observation, set it to "knox".'
        )
    is_unguided = (
        study.covariance.guide is None and guide_choice(study, problem.model, problem.data) == "identity"
    )
    if is_unguided and "abc-calibrated" in study.study.methods:
        yield Note(
            "No covariance.guide is given, so all points count alike. Rough variances would narrow the errors."
        )


def run_study(problem: Problem, plan: Plan, job: Job) -> Problem:
    """Prepare the problem and return it, having checked it against the stored runs and made the missing ones."""
    done = job.store.done("runs")
    for key in done & set(job.unfinished):
        job.forget_unfinished(RunKey(*key))
    planned = [key for keys in plan.values() for key in keys]
    stored = sum(key in done for key in planned)
    ranks = counted(job.pool.ranks, "rank")
    resumed = f"; {stored} are stored and {len(job.unfinished)} under way" if stored or job.unfinished else ""
    job.say(f"{problem.study.name}: {counted(len(planned), 'run')} on {ranks}{resumed}.")

    # The files' notes come before the model's set-up, which can take minutes.
    job.notes.tell(*study_notes(problem))
    problem.model.log_to(job.store.folder)
    problem = prepared = prepare_problem(problem, job.pool)
    check_continuity(problem, job, has_runs=bool(done))
    job.notes.tell(*study_notes(problem))
    job.store.save_arrays("model", describe_model(problem))
    job.store.save_arrays("problem", describe_problem(problem))
    runner = Runner(problem, planned if stored < len(planned) else [], job, uses_cache=True)
    problem = runner.problem
    _store_datasets(problem, plan, job)
    for name, keys in plan.items():
        runner.run(name, [key for key in keys if key not in done])
        method = method_module(name)
        if getattr(method, "SHOWS_FIT", False):
            store_bands(problem, keys, job)
        if extras := getattr(method, "extras", None):
            extras(problem, job)
    remember_sources(problem.model, job)
    job.housekeeping()
    return prepared
