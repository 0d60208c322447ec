"""What the master, or the only process, does for each command."""

from __future__ import annotations

import argparse
import shlex
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cmabc_analysis import Result, ResultError, open_result
from cmabc_analysis.results.reader import find_header
from cmabc_analysis.summary_text import format_summary
from cmabc_hpc.app.batch import dry_run
from cmabc_hpc.app.batch.inference import Plan, check_study, run_study, study_header
from cmabc_hpc.app.batch.job import header_for, open_job
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.cache import expand_home
from cmabc_hpc.core.errors import JobError
from cmabc_hpc.core.log import say
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.methods.problem import RunKey
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.parallel.supervision.signals import raise_if_signalled
from cmabc_hpc.parallel.supervision.watchdog import watching


def _folder(arguments: argparse.Namespace, study: Study) -> Path:
    """--out, or results/<name>. If a study has both maps and posteriors, the later gets its kind appended."""
    if arguments.out is not None:
        return expand_home(arguments.out)
    usual, other = Path("results", study.name), Path("results", f"{study.name}-{arguments.command}")
    if study.maps.as_simulations and arguments.command == "maps":
        from cmabc_hpc.app.batch.maps import simulations_folder

        return simulations_folder(study, usual)
    with suppress(ResultError):
        if open_result(usual).kind != arguments.command:
            return other
    return other if other.exists() and not usual.exists() else usual


def _with_stored_columns(study: Study, folder: Path) -> Study:
    """A folder that was begun without the model's outputs, by an earlier release, goes on without them."""
    if not study.parameters.outputs or (stored := find_header(folder)[0]) is None:
        return study
    plain = study.parameters.without_outputs()
    if stored["study"]["derived"] != plain.derived:
        return study
    say(
        f"{folder} was begun without {listing(list(study.parameters.outputs))}. For those, choose another --out."
    )
    return replace(study, parameters=plain)


def _infer(study: Study, folder: Path, pool: Pool | None, deadline: float) -> Plan:
    # Reading large files, or importing the user's model, can take long enough for a Ctrl-C.
    with watching(raise_if_signalled):
        problem, plan = check_study(_with_stored_columns(study, folder))
        header = study_header(problem, sum(map(len, plan.values())))
    if pool is None:
        destination = dry_run.describe_destination(folder, resumes=header_for(folder, header) is not None)
        print(dry_run.describe_inference(problem, plan), destination, sep="\n")
        return plan
    with open_job(folder, header, pool, deadline) as job:
        run_study(problem, plan, job)
    return plan


def _infer_from_maps(study: Study, folder: Path, pool: Pool | None, deadline: float) -> Plan:
    from cmabc_hpc.app.batch.maps import with_own_maps

    inference = with_own_maps(study, folder, pool, deadline)
    return _infer(inference, folder, pool, deadline) if inference else {}


def _require_a_result(result: Result, plan: Plan) -> None:
    """Fail if the job's runs gave nothing, so that a script or a dependent job does not go on."""
    planned = {key for keys in plan.values() for key in keys}
    usable = (tuple(run[name] for name in RunKey._fields) for run in result.runs() if run.is_usable)
    if planned and planned.isdisjoint(usable):
        raise JobError("no run of this job gave a usable posterior. The summary above says why.")


def run_command(arguments: argparse.Namespace, pool: Pool | None, deadline: float) -> None:
    """Run the job on `pool`; with none, make a dry run."""
    study = load_study(arguments.study, arguments.set)
    if arguments.command == "theory":
        from cmabc_hpc.app.cli.theory import write_theory

        with watching(raise_if_signalled):
            return write_theory(study, dict(arguments.at), arguments.to)
    shown = _folder(arguments, study)
    folder = shown.absolute()  # A model may change the current folder.
    plan: Plan = {}
    try:
        if arguments.command == "maps":
            from cmabc_hpc.app.batch.maps import make_maps

            make_maps(study, folder, pool, deadline)
        else:
            plan = (_infer_from_maps if study.maps.as_simulations else _infer)(study, folder, pool, deadline)
        if pool is None:
            return
        summary = format_summary(result := open_result(folder))
    except ResultError as error:
        raise JobError(str(error)) from None
    print(f"\n{summary}\n\nResults are in {shown}. For figures:")
    print(f"  python -m cmabc_analysis report {shlex.quote(str(shown))} --to report", flush=True)
    _require_a_result(result, plan)
