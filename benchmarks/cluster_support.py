"""What the cluster_*.py benchmarks share: jobs started as a user starts them, and their results."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from cmabc_analysis import open_result
from cmabc_analysis.export.csv import write_csv

# An installed package is compiled once. Without that, every rank would compile ours at every start.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def command(study, folder, ranks, *settings):
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    launcher = [mpirun, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "cmabc_hpc", str(study), "--out", str(folder)] + [
        f"--set={setting}" for setting in settings
    ]


@contextmanager
def running(words, **variables):
    """Start a job, and leave none of its processes behind."""
    # mpirun holds several descriptors for each rank.
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    job = psutil.Popen(words, env=os.environ | variables, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    try:
        yield job
    finally:
        if job.poll() is None:
            for process in family(job):
                with suppress(psutil.Error):
                    process.kill()
        job.wait()


def family(job):
    with suppress(psutil.Error):
        return [job, *job.children(recursive=True)]
    return []


def finish(job, meanwhile=lambda: time.sleep(0.1)):
    while job.poll() is None:
        meanwhile()
    if job.returncode:
        sys.exit(f"The job ended with status {job.returncode}.")


def run(words, **variables):
    with running(words, **variables) as job:
        finish(job)


def usage(folder):
    """How the last job used its ranks."""
    return json.loads((folder / "status.json").read_text())


def export(folder):
    return write_csv(open_result(folder), folder.with_suffix(".csv"))[0].read_bytes()
