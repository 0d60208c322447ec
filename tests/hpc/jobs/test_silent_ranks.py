"""A real rank that freezes is left behind, and one that is slow is waited for."""

import os
import signal

import pytest

from job_support import contents, run_study, running_study, status

pytestmark = pytest.mark.slow


def test_a_job_finishes_with_0_past_a_frozen_rank(study, unbroken):
    with running_study(study, ranks=3, SLOW_CALLS=8, TROUBLE="wait", AFTER=60) as job:
        victim, *_ = job.until_model_waits()
        [rank] = [rank for rank, process in job.ranks().items() if process.pid == victim]
        os.kill(victim, signal.SIGSTOP)
        (study / "go").touch()
        assert job.finish() == 0, job.output
    assert f"no word from rank {rank} on" in job.output
    assert status(study / "out")["silent"].startswith(f"rank {rank} on")
    assert contents(study / "out") == unbroken


def test_a_long_call_of_compiled_code_is_waited_for(study, unbroken):
    done = run_study(study, ranks=3, SLOW_CALLS=8, TROUBLE="crunch", AFTER=60)
    assert (study / "crunched").exists() and "rank " not in done.stderr
    assert contents(study / "out") == unbroken
