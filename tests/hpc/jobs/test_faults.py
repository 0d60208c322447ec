"""A model or a rank that fails ends the job quickly, with one message, and resumably."""

import os
import random
import signal
import sys
import time

import pytest

from cmabc_analysis import open_result
from cmabc_analysis.results.status import format_status
from job_support import Running, contents, is_open_mpi, run_study, running_study, status, write_study
from support import launcher


def test_an_exception_is_shown_once_with_its_parameters_and_the_users_frames(study, unbroken):
    failed = run_study(study, ranks=4, status=1, SLOW_CALLS=8, TROUBLE="fail", AFTER=40)
    assert failed.stderr.count("ArithmeticError: no halo is that heavy") == 1
    assert "the model failed at a = " in failed.stderr
    assert "in fail" in failed.stderr and "cmabc_hpc/" not in failed.stderr
    assert status(study / "out")["state"] == "failed"
    run_study(study)
    assert contents(study / "out") == unbroken


def test_a_model_with_no_finite_output_says_so(study):
    settings = {"model.function": "model.py:nothing", "abc.max_draws": 100}
    failed = run_study(study, ranks=2, settings=settings, status=1)
    assert failed.stderr.count("NaN or infinite values in all of its first 100 draws") == 1


@pytest.mark.parametrize(("ranks", "trouble"), [(3, "hang_and_catch_all"), (None, "hang_in_program")])
def test_a_call_past_its_time_out_stops_the_job(study, ranks, trouble):
    settings = {"model.timeout": 1}
    stopped = run_study(study, ranks=ranks, settings=settings, status=75, TROUBLE=trouble, AFTER=30)
    assert stopped.stderr.count("took over model.timeout = 1 s") == 1
    assert status(study / "out")["cause"] == "timeout"


@pytest.mark.slow
def test_a_time_out_ends_even_compiled_code(study, unbroken):
    variables = {"TROUBLE": "hang_in_compiled_code", "AFTER": 100}
    with running_study(study, ranks=2, settings={"model.timeout": 1}, **variables) as job:
        job.until(lambda: "took over model.timeout" in job.output, "the time-out")
        assert job.finish() != 0
    assert "in hang_in_compiled_code" in job.output
    run_study(study)
    assert contents(study / "out") == unbroken


@pytest.mark.slow
def test_a_stop_does_not_wait_for_a_worker_that_is_stuck(study):
    variables = {"TROUBLE": "hang_in_compiled_code", "AFTER": 30}
    with running_study(study, ranks=2, **variables) as job:
        job.until(lambda: any(path.stat().st_size > 30 for path in study.glob("calls-*")), "the hang")
        job.process.send_signal(signal.SIGUSR1)
        assert job.finish() == 75
    assert status(study / "out")["state"] == "stopped"


def test_a_killed_job_keeps_its_iterations_and_blocks_nobody(study, unbroken):
    def saved_iterations():
        return [len(row["thresholds"]) for row in open_result(study / "out").rows("unfinished")]

    with running_study(study, ranks=3, SLOW_CALLS=8, TROUBLE="wait", AFTER=100) as job:
        worker, *_ = job.until_model_waits()
        job.until(lambda: any(saved_iterations()), "a save")
        assert "The job is running (3 ranks" in format_status(open_result(study / "out"))
        os.kill(worker, signal.SIGKILL)
        assert job.finish() != 0
    assert any(saved_iterations())
    assert "1 under way" in run_study(study).stderr
    assert contents(study / "out") == unbroken


@pytest.mark.slow
@pytest.mark.parametrize(("victim", "message"), [(1, "rank 1 on"), (2, "rank 2 on"), (0, "master rank died")])
def test_ranks_notice_a_death_that_the_launcher_ignores(study, victim, message):
    if is_open_mpi():
        pytest.skip("Open MPI's mpirun ignores no death")
    # The shell outlives its rank, so mpirun sees nothing, as srun does nothing.
    rank = ["sh", "-c", '"$@" || exec sleep 200', "sh", sys.executable, "-m", "cmabc_hpc"]
    variables = {"SLOW_CALLS": "8", "TROUBLE": "wait", "AFTER": "50"}
    job = Running([*launcher(3), *rank, "study.toml", "--out", "out"], study, variables)
    try:
        job.until_model_waits()
        job.ranks()[victim].kill()
        assert job.finish() == 75
    finally:
        job.close()
    assert message in job.output
    assert not victim or status(study / "out")["cause"] == "dead worker"


@pytest.mark.slow
def test_random_kills_change_nothing(tmp_path):
    study = write_study(tmp_path, "per-call", 12, ("abc", "abc-calibrated"))
    rng = random.Random(1)
    for victim in (0, 1, 0, 2):
        # Too slow to finish before the kill. Saves come at 2 s, and then every 5 s.
        with running_study(study, ranks=3, TROUBLE="dawdle") as job:
            job.until(lambda: "runs on 3 ranks" in job.output, "the start")
            time.sleep(rng.uniform(0, 3))
            job.ranks()[victim].kill()
            job.finish()
        assert "finished" in format_status(result := open_result(study / "out"))
        assert not result.damaged
    run_study(study, ranks=3)
    run_study(study, out="unbroken")
    assert contents(study / "out") == contents(study / "unbroken")
