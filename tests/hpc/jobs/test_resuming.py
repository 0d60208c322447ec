"""Extending a study, and what a result folder refuses or survives."""

import resource
import shutil
import subprocess

import pytest

from cmabc_analysis import open_result, summarise
from cmabc_analysis.results.status import format_status
from job_support import contents, run_study, running_study, status, take_calls, write_study
from support import environment, job_command, run_analysis


def test_a_finished_study_gains_replicates_n_s_and_methods_and_can_move(tmp_path):
    larger = {"study.replicates": 2, "study.n_s": [3, 4], "study.methods": ["abc", "abc-calibrated"]}
    run_study(write_study(tmp_path / "first"))
    study = (tmp_path / "first").rename(tmp_path / "moved")
    assert "8 runs on 1 rank; 1 are stored" in run_study(study, settings=larger).stderr
    run_study(study, out="at-once", settings=larger)
    assert contents(study / "out") == contents(study / "at-once")

    take_calls(study)
    run_study(study, settings=larger)
    assert sum(take_calls(study)) < 20, "only the calls at the fiducial point are made again"


def test_another_study_is_refused_with_each_difference_named(study, unbroken):
    run_study(study)
    with (study / "model.py").open("a") as model:
        model.write("X = 2 * X\n")
    (study / "noise.txt").write_text((study / "noise.txt").read_text().replace("1.000", "1.100"))
    refused = run_study(
        study, ranks=2, settings={"abc.particles": 30, "parameters.b.max": 3}, status=2
    ).stderr
    assert refused.count("holds the results of another study") == 1
    for difference in (
        "abc.particles was 20 and is now 30",
        "parameters.b.max was 2.0 and is now 3.0",
        "the content of model.function has changed",
        "the content of covariance.truth noise.txt has changed",
    ):
        assert difference in refused
    assert contents(study / "out") == unbroken


def test_a_second_job_is_refused_and_the_first_goes_on(study, unbroken):
    with running_study(study, TROUBLE="wait", AFTER=100) as first:
        first.until_model_waits()
        assert f"another job (process {first.process.pid} on" in run_study(study, status=2).stderr
        (study / "go").touch()
        assert first.finish() == 0
    assert contents(study / "out") == unbroken


def test_pilot_draws_are_kept_from_a_job_that_finished_no_iteration(tmp_path):
    study = write_study(tmp_path, "simulator")
    run_study(study, out="unbroken")
    calls, [run] = sum(take_calls(study)), open_result(study / "unbroken").runs()
    run_study(study, status=1, TROUBLE="fail", AFTER=calls - run.draws)
    take_calls(study)
    run_study(study)
    assert sum(take_calls(study)) <= calls - 12


def test_a_full_disk_is_named_and_the_rest_is_kept(study):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    run_study(study)
    command = job_command("study.toml", "--out", "out", settings={"study.replicates": 30})
    failed = subprocess.run(
        command, cwd=study, env=environment(), capture_output=True, text=True, preexec_fn=limit_files
    )
    assert failed.returncode == 1
    assert "The disk or quota is full" in failed.stderr and "Traceback" not in failed.stderr
    assert status(study / "out")["state"] == "failed"
    result = open_result(study / "out")
    assert result.runs() and not result.damaged and not list(study.rglob("*.writing"))
    run_study(study, settings={"study.replicates": 30})
    assert len(open_result(study / "out").runs()) == 30


def test_only_what_a_damaged_file_held_is_redone(study):
    run_study(study)
    [first] = (study / "out" / "runs").iterdir()
    run_study(study, settings={"study.replicates": 3})
    shutil.copytree(study / "out", study / "whole")
    first.write_bytes(first.read_bytes()[:-2000])
    (study / "out" / "study.h5").write_bytes(b"")
    (study / "out" / "status.json").write_text("{")

    assert f"{first.name} is damaged" in run_analysis("summary", study / "out").stderr
    assert [run.replicate for run in open_result(study / "out").runs()] == [1, 2]
    rerun = run_study(study, settings={"study.replicates": 3}).stderr
    assert "2 are stored" in rerun and f"{first.name} is damaged" in rerun
    assert contents(study / "out") == contents(study / "whole")


def test_a_folder_of_the_users_own_is_left_alone(study):
    (study / "out" / "runs").mkdir(parents=True)
    assert "is no result folder" in run_study(study, status=2).stderr
    assert [path.name for path in (study / "out").iterdir()] == ["runs"]


@pytest.mark.slow
def test_the_analysis_reads_in_a_loop_during_a_run(tmp_path):
    study = write_study(tmp_path, "vectorized", 400)
    counts = [0]

    def read():
        result = open_result(study / "out")
        summarise(result), format_status(result)
        assert not result.damaged
        counts.append(len(result.runs()))
        return counts[-1]

    with running_study(study, ranks=3, TROUBLE="wait", AFTER=1500) as job:
        job.until((study / "out" / "study.h5").exists, "the folder")
        assert job.until(read, "the first runs") < 400
        (study / "go").touch()
        job.until(lambda: read() == 400, "all runs")
        assert job.finish() == 0
    assert counts == sorted(counts)
