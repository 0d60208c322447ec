"""Signals and time limits save, exit with 75, and lose nothing."""

import os
import signal

import pytest

from cmabc_analysis import open_result
from cmabc_analysis.results.status import format_status
from job_support import contents, is_open_mpi, run_study, running_study, status, take_calls

#: The run is then shared among the workers, and each stops in its model in the middle of it.
MIDWAY = {"SLOW_CALLS": 8, "TROUBLE": "wait", "AFTER": 100}


def test_usr1_saves_and_the_next_job_goes_on_from_there(study, unbroken):
    with running_study(study, ranks=3, **MIDWAY) as job:
        job.until_model_waits()
        job.process.send_signal(signal.SIGUSR1)
        assert job.finish() == 75
    assert job.output.count("stopped: the job got SIGUSR1") == 1
    assert status(study / "out")["cause"] == "SIGUSR1"
    [saved] = open_result(study / "out").rows("unfinished")
    assert len(saved["thresholds"]) >= 1
    assert "draws saved" in format_status(open_result(study / "out"))

    take_calls(study)
    assert "0 are stored and 1 under way" in run_study(study).stderr
    assert contents(study / "out") == unbroken
    [run] = open_result(study / "out").runs()
    # Beside the draws: one call for the length, nine at the fiducial point, one more for the fingerprint,
    # and 60 for the plotted band.
    assert sum(take_calls(study)) == run.draws - saved["draws"] + 71


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_the_launcher_passes_on_term_and_ctrl_c(study, number):
    if is_open_mpi():
        pytest.skip("Open MPI's mpirun kills its ranks within a second of these signals")
    with running_study(study, ranks=2, **MIDWAY) as job:
        job.until_model_waits()
        job.process.send_signal(number)
        assert job.finish() == 75, job.output
    assert (status(study / "out")["state"], status(study / "out")["cause"]) == ("stopped", number.name)


def test_a_repeated_signal_to_one_worker_stops_all(study):
    with running_study(study, ranks=3, **MIDWAY) as job:
        worker, *_ = job.until_model_waits()
        os.kill(worker, signal.SIGTERM)
        os.kill(worker, signal.SIGTERM)
        assert job.finish() == 75
    assert job.output.count("stopped:") == 1


def test_a_program_that_dies_of_the_same_signal_is_no_failure_of_the_model(study):
    with running_study(study, TROUBLE="hang_in_program", AFTER=100) as job:
        job.until_model_waits()
        os.killpg(job.process.pid, signal.SIGINT)
        assert job.finish() == 75
    assert "Traceback" not in job.output


@pytest.mark.parametrize("words", [[], ["--dry-run"]])
def test_ctrl_c_while_the_study_loads(study, words):
    with running_study(study, *words, TROUBLE="wait") as job:
        job.until_model_waits()
        job.process.send_signal(signal.SIGINT)
        assert job.finish() == 75
    assert not (study / "out").exists()


@pytest.mark.parametrize("ranks", [None, 2])
def test_time_limit_reaches_a_model_that_catches_everything(study, unbroken, ranks):
    stopped = run_study(
        study, "--time-limit", "00:00:03", ranks=ranks, status=75, TROUBLE="hang_and_catch_all", AFTER=100
    )
    assert stopped.stderr.count("stopped: the job reached its --time-limit") == 1
    assert status(study / "out")["cause"] == "time limit"
    run_study(study)
    assert contents(study / "out") == unbroken
