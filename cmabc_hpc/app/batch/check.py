"""The `check` job: it tests one run of a study, and stores what it finds beside the study's results."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from cmabc_analysis import open_result
from cmabc_analysis.results.status import format_duration
from cmabc_hpc.app.batch.dry_run import time_a_call
from cmabc_hpc.app.batch.inference import Plan
from cmabc_hpc.app.batch.job import Job
from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError, JobError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.core.words import counted
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.load import vector_for
from cmabc_hpc.methods import method_module
from cmabc_hpc.methods.calibrated import inputs_of
from cmabc_hpc.methods.check.agreement import compare_probes, describe_agreement, samples_of
from cmabc_hpc.methods.check.coverage import judge_coverage
from cmabc_hpc.methods.check.mocks import analyse_mocks
from cmabc_hpc.methods.check.runs import CheckRuns
from cmabc_hpc.methods.check.shift import measure_shift
from cmabc_hpc.methods.emulator.runs import Runner
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.methods.scheduling.model_calls import PooledModel
from cmabc_hpc.samplers.calibrated.setup import fit_data
from cmabc_hpc.stats.derivatives import drive

#: The methods that can be checked, in the order of preference.
_METHODS = ("abc-calibrated", "abc")


class Findings(NamedTuple):
    """Paragraphs for the user, and whether coverage clearly fails."""

    paragraphs: list[str]
    fails: bool


@dataclass(frozen=True, eq=False)
class Check:
    """What to test: the run `key`, on so many `mocks`, and with any contaminated vector from the file `shift`."""

    key: RunKey
    mocks: int
    shift: InputFile | None
    contaminated: Array | None


def plan_check(problem: Problem, plan: Plan, mocks: int, shift: InputFile | None) -> Check:
    """Choose the run to test and read the file `shift`, or raise InputError. Does no work."""
    if problem.model.makes_noise:
        raise InputError(
            'check needs a model that gives a mean. To test a model.simulator, set study.truths = "prior" and '
            "study.replicates = 100 in a study without data.observed."
        )
    if not (method := next((name for name in _METHODS if name in plan), None)):
        raise InputError("check tests abc-calibrated or abc. Add --set study.methods=abc-calibrated.")
    key = max(plan[method], key=lambda key: key.n_s)
    survey = problem.survey_alone or problem
    vector = None if shift is None else vector_for(shift, survey.data, problem.study, survey.size)
    return Check(key, mocks, shift, vector)


def describe_check(problem: Problem, check: Check) -> str:
    """Return the line that a dry run adds for the mocks."""
    call_seconds = 0.0 if problem.model.wants_emulator else time_a_call(problem.model)
    seconds = check.mocks * method_module(check.key.method).estimate(problem, check.key, call_seconds)[0]
    return (
        f"The check adds {counted(check.mocks, 'mock')}, and about {format_duration(max(seconds, 1))} of CPU."
    )


def _agreement(problem: Problem, key: RunKey, job: Job) -> Record:
    """Compare the probes of a real observation. The search for its best fit is repeated, so the result is kept."""
    if problem.data.observed is None:
        return {}
    if (stored := job.store.arrays("agreement")).pop("run", None) == repr(tuple(key)):
        return stored
    if len(probes := {**inputs_of(problem, key).probes, **samples_of(problem)}) < 2:
        return {}
    problem = Runner(problem, [key], job, uses_cache=True).problem
    inputs = inputs_of(problem, key)
    with PooledModel(problem.model, job.pool, problem.call_seconds) as model:
        fitted = drive(fit_data(inputs, problem.study.calibrated), model.mean)
    rng = stream(problem.study.seed, "check", "agreement")
    found = compare_probes(
        fitted.found.fits[0], inputs.observation, fitted.metric, problem.parameters, probes, rng
    )
    job.store.save_arrays("agreement", found | {"run": repr(tuple(key))})
    return found


def _runs_like(key: RunKey, job: Job) -> CheckRuns:
    def store(key: RunKey, row: Record) -> None:
        job.store.add("check", row)
        job.forget_unfinished(key)

    rows = {RunKey(*stored): row for stored, row in job.store.rows("check").items()}
    for done in rows:
        job.forget_unfinished(done)
    return CheckRuns(key, job, rows, store)


def run_check(problem: Problem, check: Check, job: Job) -> Findings:
    """Test a finished run of the prepared `problem`, and store the findings as the arrays "check"."""
    key = check.key
    job.save()
    [run] = open_result(job.store.folder).runs(**key._asdict())
    arrays = _agreement(problem, key, job)
    agreement = {"agreement_text": describe_agreement(arrays)} if arrays else {}
    if (samples := run.samples) is None or (weights := run.weights) is None:
        reason = run.unusable or "it has no sample."
        raise JobError(
            " ".join([f"the study has no usable posterior to check: {reason}", *agreement.values()])
        )

    tested = f"{key.method} at n_s = {key.n_s}" if key.n_s else key.method
    job.say(f"Checking {tested} on {counted(check.mocks, 'mock')}.")
    runs = _runs_like(key, job)
    mocks = analyse_mocks(problem, samples, weights, check.mocks, runs)
    coverage = judge_coverage(mocks, problem.parameters, samples, weights)
    texts = {
        "noise_text": f"This is a check of {tested}. {mocks.description}",
        "coverage_text": " ".join(coverage.sentences),
        **agreement,
    }
    if check.shift and check.contaminated is not None:
        name, best_fit = check.shift.path.name, run.get("best_fit")
        shifts, texts["shift_text"] = measure_shift(problem, check.contaminated, name, best_fit, runs)
        arrays |= shifts
    job.save()
    job.store.save_arrays("check", arrays | coverage.arrays | texts | {"failed": coverage.fails})
    return Findings(list(texts.values()), coverage.fails)
