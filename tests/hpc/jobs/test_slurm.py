"""The scripts of jobs/ under a real SLURM, which .ci/with-slurm provides."""

import os
import re
import signal
import sys
import time

import pytest

from cmabc_analysis import open_result
from job_support import contents, is_open_mpi, shared_files, status, wait_for
from support import PAPER_STUDIES, ROOT, launcher, run

# A SLURM that merely answers could be a real cluster, where these jobs would cost its user.
needs_slurm = pytest.mark.skipif("CMABC_TEST_SLURM" not in os.environ, reason="needs .ci/with-slurm")

#: The run is then shared among the workers, and each stops in its model in the middle of it.
MIDWAY = {"SLOW_CALLS": "8", "TROUBLE": "wait", "AFTER": "100"}
STUDY = ("--ntasks=3", "study", "study.toml", "--out", "out")


class Site:
    """A site file for one of the launchers, and the jobs submitted with it from `folder`."""

    def __init__(self, folder, launch):
        self.folder, self.jobs, self.shared_files = folder, [], set()
        self.file = folder / "my site.sh"
        self.file.write_text((ROOT / "jobs" / "site.sh").read_text())
        self.set(f"PYTHON='{sys.executable}'")
        if launch == "mpirun":
            self.set(f"LAUNCHER=('{launcher(1)[0]}')")
        elif is_open_mpi():
            pytest.skip("Open MPI does not start under srun with more ranks than the machine has cores")

    def set(self, line):
        with self.file.open("a") as file:
            print(line, file=file)

    def submit(self, *words, **variables):
        variables["CMABC_SITE"] = str(self.file)
        output = run([ROOT / "jobs" / "submit", *words], cwd=self.folder, env=variables).stdout
        self.jobs += re.findall(r"\d+$", output, re.MULTILINE)
        return self.jobs[-1]

    @property
    def log(self):
        return "".join(path.read_text() for path in sorted(self.folder.glob("slurm-*.out")))

    def until_model_waits(self, job):
        def waiting():
            assert state(job)["JobState"] in ("PENDING", "RUNNING"), self.log
            return [int(mark.name.partition("-")[2]) for mark in self.folder.glob("waiting-*")]

        ranks = wait_for(waiting, "the model to wait", pause=0.2)
        self.shared_files |= shared_files(ranks[0])
        return ranks


def state(job):
    return dict(re.findall(r"(\w+)=(\S*)", run(["scontrol", "show", "job", job]).stdout))


def settled(job, restarts=0):
    """Wait until the job has ended, or is back in the queue for one more restart."""

    def look():
        now = state(job)
        is_queued = now["JobState"] == "PENDING"
        if now["JobState"] in ("RUNNING", "COMPLETING") or (is_queued and int(now["Restarts"]) <= restarts):
            return None
        return now

    return wait_for(look, f"job {job}", pause=0.5)


def restart_now(job):
    """SLURM holds a requeued job back for two minutes. A restart within a second can fail."""
    time.sleep(2)
    run(["scontrol", "update", f"JobId={job}", "StartTime=now", "TimeLimit=60"])


def warn(job):
    run(["scancel", "--batch", "--signal=USR1", job])


@pytest.fixture
def site(study, request):
    made = Site(study, getattr(request, "param", "srun"))
    yield made
    if made.jobs:
        run(["scancel", "--quiet", *made.jobs], status=None)
    for path in made.shared_files:
        path.unlink(missing_ok=True)


both_launchers = pytest.mark.parametrize("site", ["srun", "mpirun"], indirect=True)


def _check_requeue(site, job, unbroken):
    assert settled(job)["JobState"] == "PENDING", site.log
    assert status(site.folder / "out")["cause"] == "SIGUSR1"
    (site.folder / "go").touch()
    restart_now(job)
    assert settled(job, restarts=1)["JobState"] == "COMPLETED", site.log
    assert site.log.count("1 run on 3 ranks") == 2 and "0 are stored and 1 under way" in site.log
    assert contents(site.folder / "out") == unbroken


@needs_slurm
@both_launchers
def test_a_warned_job_saves_requeues_itself_and_resumes(site, unbroken):
    job = site.submit(*STUDY, **MIDWAY)
    site.until_model_waits(job)
    warn(job)
    _check_requeue(site, job, unbroken)


@needs_slurm
@pytest.mark.slow
def test_slurm_itself_warns_before_the_time_limit(site, unbroken):
    job = site.submit(*STUDY, **MIDWAY)
    site.until_model_waits(job)
    run(["scontrol", "update", f"JobId={job}", "TimeLimit=2"])
    _check_requeue(site, job, unbroken)


@needs_slurm
@pytest.mark.slow
@both_launchers
def test_a_cancelled_job_saves_and_stays_cancelled(site):
    job = site.submit(*STUDY, **MIDWAY)
    site.until_model_waits(job)
    run(["scancel", job])
    assert settled(job)["JobState"] == "CANCELLED"
    assert status(site.folder / "out")["state"] == "stopped", site.log


@needs_slurm
@pytest.mark.slow
def test_a_dead_worker_ends_the_job_without_a_requeue(site):
    job = site.submit(*STUDY, **MIDWAY)
    os.kill(site.until_model_waits(job)[0], signal.SIGKILL)
    assert settled(job)["JobState"] == "FAILED", site.log
    assert status(site.folder / "out")["cause"] == "dead worker"


@needs_slurm
@pytest.mark.slow
@both_launchers
def test_a_job_completes_past_a_frozen_rank(site, unbroken):
    job = site.submit(*STUDY, **MIDWAY)
    os.kill(site.until_model_waits(job)[0], signal.SIGSTOP)
    (site.folder / "go").touch()
    assert settled(job)["JobState"] == "COMPLETED", site.log
    assert "fell silent" in site.log and not list(site.folder.glob(".cmabc-*"))
    assert contents(site.folder / "out") == unbroken


def _run_as_python(site, script, *options):
    """Return what `script` prints when the job starts it in place of Python."""
    (probe := site.folder / "probe").write_text(f"#!/bin/bash\n{script}\n")
    probe.chmod(0o755)
    site.set(f"PYTHON='{probe}'")
    assert settled(site.submit(*options, "study", "a b"))["JobState"] == "COMPLETED", site.log
    return site.log


@needs_slurm
@pytest.mark.parametrize("export", ["NONE", "OMP_NUM_THREADS=8"])
def test_the_site_file_reaches_the_ranks_under_any_export(site, export):
    site.set("export CMABC_CACHE=/scratch/cache")
    log = _run_as_python(site, 'echo "$CMABC_CACHE $# $3"', "--ntasks=1", f"--export={export}")
    assert log == "/scratch/cache 3 a b\n"


@needs_slurm
@pytest.mark.slow
@both_launchers
@pytest.mark.parametrize("threads", [1, 2])
def test_the_ranks_have_all_of_the_jobs_cores(site, threads):
    options = ["--ntasks=3", *[f"--cpus-per-task={threads}"] * (threads > 1)]
    assert set(_run_as_python(site, "echo $SLURM_CPUS_ON_NODE", *options).split()) == {str(3 * threads)}


@needs_slurm
@pytest.mark.slow
def test_requeues_are_limited(site):
    site.set("MOST_REQUEUES=0")
    job = site.submit(*STUDY, **MIDWAY)
    site.until_model_waits(job)
    warn(job)
    assert settled(job)["ExitCode"] == "75:0"
    assert "Submit it again to resume" in site.log


@needs_slurm
@pytest.mark.parametrize("words", [STUDY, pytest.param(("trial",), marks=pytest.mark.slow)])
def test_a_launcher_that_starts_no_mpi_job_is_refused(site, words):
    site.set("LAUNCHER=(srun --mpi=none)")
    assert settled(site.submit(*words))["JobState"] == "FAILED"
    assert site.log.count("does not match the MPI library") == 1, site.log
    assert not (site.folder / "out").exists()


@needs_slurm
@pytest.mark.slow
@both_launchers
def test_the_trial_passes_and_leaves_only_its_log(site):
    assert settled(site.submit("--ntasks=3", "trial"))["JobState"] == "COMPLETED", site.log
    assert "3 ranks on" in site.log and "The trial passed" in site.log
    assert not list(site.folder.glob("trial-*"))


@needs_slurm
@pytest.mark.slow
def test_maps(site):
    settings = ["--set", "maps.nside=32", "--set", "maps.count=4", "--set", "maps.mask=none"]
    job = site.submit("--ntasks=2", "maps", "lensing", "--out", "out", *settings)
    assert settled(job)["JobState"] == "COMPLETED", site.log
    assert open_result(site.folder / "out").count("maps") == 4


@needs_slurm
@pytest.mark.slow
def test_the_papers_report_waits_for_an_array_task_that_was_requeued(site):
    # Holds the last task, whose job id is also the array's, until it has been warned.
    site.set("[[ $SLURM_ARRAY_TASK_ID != 3 ]] || { touch held; until [[ -e go ]]; do sleep 0.1; done; }")
    settings = ['study.methods=["fisher"]', "study.replicates=2", "study.n_s=[20]"]
    report = site.submit("--ntasks=1", "paper", *(f"--set={setting}" for setting in settings))
    array = site.jobs[0]
    wait_for((site.folder / "held").exists, "the last task")
    warn(last := f"{array}_3")
    (site.folder / "go").touch()
    assert settled(last)["JobState"] == "PENDING", site.log
    for task in range(3):
        ended = settled(f"{array}_{task}")
        assert (ended["JobState"], ended["Restarts"]) == ("COMPLETED", "0"), site.log
    assert state(report)["JobState"] == "PENDING"
    restart_now(last)
    assert settled(report)["JobState"] == "COMPLETED", site.log
    stored = {path.name for path in (site.folder / "results" / "paper").iterdir()}
    assert stored == set(PAPER_STUDIES)
    assert (site.folder / "report" / "index.html").exists()


def test_the_array_has_a_task_for_each_of_the_papers_studies():
    script = (ROOT / "jobs" / "paper.sbatch").read_text()
    assert sorted(re.search(r"studies=\((.*)\)", script)[1].split()) == PAPER_STUDIES
    assert f"--array=0-{len(PAPER_STUDIES) - 1}\n" in script


def test_submit_explains_itself():
    assert "usage:" in run([ROOT / "jobs" / "submit", "--ntasks", "4", "study"], status=2).stderr
