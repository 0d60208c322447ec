"""The maps job: on its own, or as the first half of an inference that takes its maps as the simulations."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from cmabc_analysis.results.reader import find_header
from cmabc_hpc.app.assemble import pose_problem
from cmabc_hpc.app.batch import dry_run
from cmabc_hpc.app.batch.inference import plan_study, study_header
from cmabc_hpc.app.batch.job import header_for, open_job
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import counted
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.load import load_data
from cmabc_hpc.inputs.maps.masks import planned_f_sky
from cmabc_hpc.inputs.maps.matching import area_warnings
from cmabc_hpc.inputs.maps.origin import aligned_truths
from cmabc_hpc.inputs.maps.simulations import line_up, maps_layout
from cmabc_hpc.inputs.study.identity import describe_study
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.methods.maps.command import execute
from cmabc_hpc.methods.maps.plan import Plan, check_fits, plan, without_simulations
from cmabc_hpc.methods.problem import Problem
from cmabc_hpc.models import model_module
from cmabc_hpc.parallel.pool import Pool


def _run(checked: Plan, folder: Path, pool: Pool | None, deadline: float) -> None:
    study = checked.study
    header = describe_study(study, "maps", checked.tasks)
    header["identity"]["the bands, n(z) and noise of data.observed"] = checked.survey.fingerprint()
    resumes = header_for(folder, header) is not None
    if pool is None:
        print(dry_run.describe_maps(checked), dry_run.describe_destination(folder, resumes=resumes), sep="\n")
        return
    check_fits(checked, pool)
    with open_job(folder, header, pool, deadline) as job:
        job.say(f"{study.name}: {checked.tasks} maps on {counted(pool.ranks, 'rank')}, in {folder}.")
        job.notes.tell(*checked.warnings)
        execute(checked, job)


def make_maps(study: Study, folder: Path, pool: Pool | None, deadline: float) -> None:
    """Make the maps that `folder` lacks; with no pool, print what that would cost."""
    _run(plan(study), folder, pool, deadline)


def simulations_folder(study: Study, posteriors: Path) -> Path:
    """Where a study with maps.as_simulations keeps them: in the folder that it names, or beside its results."""
    if (named := study.covariance.simulations) is None:
        beside = posteriors if posteriors.name not in ("", "..") else posteriors.resolve()
        return beside.with_name(f"{beside.name}-maps")
    if not named.path.is_dir():
        raise InputError(
            f"maps.as_simulations makes the simulations, but covariance.simulations gives {named}. "
            "Leave one of them out."
        )
    return named.path


def _rehearse(study: Study, checked: Plan) -> Problem:
    """Pose the inference with stand-ins for the maps, so that it is refused before hours go into them."""
    settings, points, n_s = study.maps, checked.survey.points, max(study.study.n_s, default=2)
    observed = study.data.observed is not None
    if settings.count < (needed := n_s + (not observed)):
        raise InputError(
            f"maps.count = {settings.count} is too few for {n_s} simulations"
            f"{'' if observed else ' and the map that plays the observation'}. Set maps.count = {needed} or more."
        )
    if not observed and (problems := list(aligned_truths(study))):
        raise InputError(f"a map plays the observation, but {'; '.join(problems)}. Set its truth to 0.")
    if observed and (f_sky := planned_f_sky(settings)):
        list(area_warnings(study, f_sky))
    layout = maps_layout(points.x, points.pairs, points.shapes[points.band], points.lower, points.upper)
    stand_ins = Data(x=points.x, simulations=np.zeros((settings.count, len(points.x))), layout=layout)
    cut = load_data(without_simulations(study))
    data, _ = line_up(study, cut.uncut or cut, stand_ins)
    return pose_problem(study, model_module(study.model.kind).build(study, data), data)


def _check_resumes(problem: Problem, posteriors: Path) -> None:
    """Refuse a folder with the posteriors of another study, or of fewer maps."""
    stored, _ = find_header(posteriors)
    if stored is None:
        return
    header, key = study_header(problem, planned=0), "covariance.simulations"
    # The stand-ins' checksum says nothing. The maps' own stays the same unless there are to be more of them.
    grows = problem.study.maps.count > stored["study"]["maps"]["count"]
    header["identity"][key] = "sha256 of more maps" if grows else stored["identity"].get(key)
    header_for(posteriors, header)


def with_own_maps(study: Study, posteriors: Path, pool: Pool | None, deadline: float) -> Study | None:
    """Make the maps that are missing, and return the study with their folder as its simulations.

    With no pool it prints the costs of both halves, and returns None.
    """
    folder, checked = simulations_folder(study, posteriors), plan(study)
    simulations = InputFile("covariance.simulations", folder.absolute(), None, (folder.absolute(),))
    inference = replace(study, covariance=study.covariance.changed(simulations=simulations))
    problem = _rehearse(inference, checked)
    runs = plan_study(problem)
    _check_resumes(problem, posteriors)
    _run(checked, folder, pool, deadline)
    if pool is None:
        print(f"\n{dry_run.describe_inference(problem, runs)}\nResults would go to {posteriors}.")
        return None
    return inference
