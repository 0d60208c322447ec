"""What is refused, or must work, before a job begins."""

import os
import pty
import subprocess
import termios
from contextlib import suppress

import pytest

from job_support import contents, is_open_mpi, run_study
from support import environment, job_command, run_job

NO_MPI = {"MPI4PY_LIBMPI": "/nowhere/libmpi.so"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "abc.particle=5"], "particles"),
        (["--time-limit", "soon"], "is not HH:MM:SS"),
    ],
)
def test_bad_input_is_refused_once_on_several_ranks(study, words, message):
    refused = run_study(study, *words, ranks=3, status=2)
    assert refused.stderr.count("error:") == 1
    assert message in refused.stderr and "Traceback" not in refused.stderr
    assert not (study / "out").exists()


@pytest.mark.parametrize(
    ("variables", "status"),
    [
        ({"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 0}, 2),
        ({"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 3}, 0),
        ({"PALS_RANKID": 1}, 2),
    ],
)
def test_a_launcher_that_does_not_match_is_refused_by_one_process(study, variables, status):
    refused = run_study(study, status=status, **variables)
    assert ("does not match the MPI library" in refused.stderr) == bool(status)
    assert not (study / "out").exists()


def test_open_mpis_launcher_is_refused_before_mpich_starts(study):
    if is_open_mpi():
        pytest.skip("the library is Open MPI")
    refused = run_study(study, status=2, OMPI_COMM_WORLD_SIZE=2, OMPI_COMM_WORLD_RANK=0)
    assert "this is Open MPI's mpirun, but mpi4py uses" in refused.stderr


def test_a_missing_mpi_library_is_named(study):
    refused = run_study(study, status=2, PMI_SIZE=2, PMI_RANK=0, **NO_MPI)
    assert "cannot load an MPI library" in refused.stderr and "Traceback" not in refused.stderr


def test_help_init_dry_run_and_serial_jobs_need_no_mpi(study, unbroken):
    assert "--dry-run" in run_job("--help", env=NO_MPI).stdout
    assert "[parameters.a]" in run_job("init", "affine", env=NO_MPI).stdout
    estimate = run_study(study, "--dry-run", settings={"study.replicates": 7}, **NO_MPI).stdout
    assert all(word in estimate for word in ("7 runs", "Time:", "Memory:", "Disk:"))
    assert not (study / "out").exists()
    # A batch script's own python sees SLURM_NTASKS, and is still alone.
    run_study(study, SLURM_NTASKS=256, **NO_MPI)
    assert contents(study / "out") == unbroken


def test_a_log_that_cannot_be_written_does_not_end_the_job(study, unbroken):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        command = job_command("study.toml", "--out", "out")
        subprocess.run(command, cwd=study, env=environment(), stdout=full, stderr=full, timeout=240)
    assert contents(study / "out") == unbroken


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_terminal_gets_a_bar_that_fits_it_even_through_mpirun(study, ranks):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 90))
    command = job_command("study.toml", "--out", "out", ranks=ranks)
    options = {"stdin": subprocess.DEVNULL, "stdout": terminal, "stderr": terminal}
    with subprocess.Popen(command, cwd=study, env=environment(SLOW_CALLS="150"), **options):
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # Linux's way of saying that the terminal has no writer left.
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    bars = [line for line in shown.decode().split("\r") if "% |" in line]
    assert {len(bar.rstrip()) for bar in bars} == {89}
    assert any(bar.startswith("abc:") and "left" in bar for bar in bars)
    assert "Results are in out" in shown.decode()
