"""What the master, or the only process, does for each command."""

from __future__ import annotations

import argparse
import shlex
import textwrap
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
from cmabc_hpc.core.arrays import Record
from cmabc_hpc.core.cache import expand_home
from cmabc_hpc.core.errors import JobError
from cmabc_hpc.core.log import say
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.parallel.supervision.signals import raise_if_signalled
from cmabc_hpc.parallel.supervision.watchdog import watching


def _folder(arguments: argparse.Namespace, study: Study) -> Path:
    """--out, or results/<name>. If a study has both maps and posteriors, the later gets its kind appended."""
    if arguments.out is not None:
        return expand_home(arguments.out)
    kind = "maps" if arguments.command == "maps" else "inference"
    usual, other = Path("results", study.name), Path("results", f"{study.name}-{kind}")
    if study.maps.as_simulations and kind == "maps":
        from cmabc_hpc.app.batch.maps import simulations_folder

        return simulations_folder(study, usual)
    with suppress(ResultError):
        if open_result(usual).kind != kind:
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


def _posed(study: Study, folder: Path) -> tuple[Problem, Plan, Record]:
    # Reading large files, or importing the user's model, can take long enough for a Ctrl-C.
    with watching(raise_if_signalled):
        problem, plan = check_study(_with_stored_columns(study, folder))
        return problem, plan, study_header(problem, sum(map(len, plan.values())))


def _print_dry_run(problem: Problem, plan: Plan, folder: Path, header: Record) -> None:
    destination = dry_run.describe_destination(folder, resumes=header_for(folder, header) is not None)
    print(dry_run.describe_inference(problem, plan), destination, sep="\n")


def _infer(study: Study, folder: Path, pool: Pool | None, deadline: float) -> Plan:
    problem, plan, header = _posed(study, folder)
    if pool is None:
        _print_dry_run(problem, plan, folder, header)
        return plan
    with open_job(folder, header, pool, deadline) as job:
        run_study(problem, plan, job)
    return plan


def _check(
    study: Study, arguments: argparse.Namespace, shown: Path, pool: Pool | None, deadline: float
) -> None:
    """Make any runs that the study lacks, and then test one of them."""
    from cmabc_hpc.app.batch.check import describe_check, plan_check, run_check

    folder, shift = shown.absolute(), arguments.shift
    shift = None if shift is None else InputFile.find("--shift", shift, Path())
    if (inference := _with_maps(study, folder, pool, deadline)) is None:
        return
    problem, plan, header = _posed(inference, folder)
    with watching(raise_if_signalled):
        check = plan_check(problem, plan, arguments.mocks, shift)
    if pool is None:
        _print_dry_run(problem, plan, folder, header)
        print(describe_check(problem, check))
        return
    with open_job(folder, header, pool, deadline) as job:
        findings = run_check(run_study(problem, plan, job), check, job)
    print(f"\nFor the tables of each parameter and probe:\n{_report_command(shown)}")
    for paragraph in findings.paragraphs:
        print(f"\n{textwrap.fill(paragraph, 110, break_on_hyphens=False)}", flush=True)
    if findings.fails:
        raise JobError("the study fails its check.")


def _with_maps(study: Study, folder: Path, pool: Pool | None, deadline: float) -> Study | None:
    """Make the study's own maps, if those are its simulations. A dry run then ends here, with None."""
    if not study.maps.as_simulations:
        return study
    from cmabc_hpc.app.batch.maps import with_own_maps

    return with_own_maps(study, folder, pool, deadline)


def _report_command(shown: Path) -> str:
    return f"  python -m cmabc_analysis report {shlex.quote(str(shown))} --to report"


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
        if arguments.command == "check":
            return _check(study, arguments, shown, pool, deadline)
        if arguments.command == "maps":
            from cmabc_hpc.app.batch.maps import make_maps

            make_maps(study, folder, pool, deadline)
        elif inference := _with_maps(study, folder, pool, deadline):
            plan = _infer(inference, folder, pool, deadline)
        if pool is None:
            return
        summary = format_summary(result := open_result(folder))
    except ResultError as error:
        raise JobError(str(error)) from None
    print(f"\n{summary}\n\nResults are in {shown}. For figures:")
    print(_report_command(shown), flush=True)
    _require_a_result(result, plan)
