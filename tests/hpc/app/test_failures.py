"""A failure looks like one, and says what to do."""

import math
import pwd

import numpy as np
import pytest

from cmabc_analysis import open_result
from cmabc_analysis.results.status import format_status
from cmabc_hpc.app.cli.arguments import parse_arguments
from cmabc_hpc.app.cli.commands import run_command
from cmabc_hpc.core.cache import cache_folder
from cmabc_hpc.core.errors import InputError, JobError
from cmabc_hpc.parallel.serial import SerialPool
from support import run_job

MISFIT = {"data.observed": "y.txt", "study.methods": "likelihood", "likelihood.effective": 100}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("y.txt", np.column_stack([x := np.linspace(-1, 1, 20), 50 * x**2]))
    np.savetxt("sims.txt", np.random.default_rng(1).normal(size=(5, 20)))


def run(out, settings):
    words = ["affine", "--out", out, *(f"--set={key}={value}" for key, value in settings.items())]
    run_command(
        parse_arguments([*words, "--set=study.replicates=1", "--set=study.n_s=4"]), SerialPool(), math.inf
    )


def test_a_job_fails_each_time_unless_one_of_its_runs_is_usable():
    for _ in range(2):
        with pytest.raises(JobError, match="no run of this job gave a usable posterior"):
            run("out", MISFIT)
    run("out", MISFIT | {"study.methods": "[likelihood, fisher]"})
    assert "4 of 4 runs finished, 1 of them unusable, 2 of them with no posterior." in format_status(
        open_result("out")
    )


def test_too_few_simulations_for_any_run_is_a_failure():
    with pytest.raises(JobError, match="no run of this job"):
        run(
            "out", {"data.observed": "y.txt", "covariance.simulations": "sims.txt", "study.methods": "fisher"}
        )


@pytest.mark.slow
def test_ranks_exit_with_1_after_the_summary():
    done = run_job("affine", "--out", "out", settings=MISFIT | {"study.n_s": 4}, ranks=3, status=1)
    assert "UNUSABLE" in done.stdout and done.stderr.splitlines()[-1].startswith("error: no run")


def test_without_a_home_only_what_needs_one_is_refused(monkeypatch):
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    for name in ("HOME", "CMABC_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    run("out", {"study.methods": "fisher"})
    with pytest.raises(InputError, match="no home folder for ~/out"):
        run("~/out", {"study.methods": "fisher"})
    with pytest.raises(InputError, match="Set CMABC_CACHE"):
        cache_folder()
