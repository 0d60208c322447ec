"""Small studies of troubled_model.py, and jobs that a test can disturb while they run."""

import json
import shutil
import subprocess
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from cmabc_analysis import open_result
from cmabc_analysis.export.csv import write_csv
from support import ROOT, environment, job_command, launcher, run

#: Only a failing test waits this long.
PATIENCE_SECONDS = 180

MODELS = {
    "per-call": 'function = "model.py:mean"',
    "vectorized": 'function = "model.py:mean"\nvectorized = true\nblock_size = 32',
    "simulator": 'simulator = "model.py:draw"',
}

_STUDY = """
seed = 5

[model]
kind = "python"
{model}

[parameters.a]
min = -2.0
max = 3.0
truth = 1.0

[parameters.b]
min = -2.0
max = 2.0
truth = 0.0

[study]
methods = {methods}
replicates = {replicates}
{n_s}

[abc]
particles = 20
min_acceptance = 0.15
pilot_draws = 12

[calibrated]
particles = 40
max_draws = 600

{covariance}
"""


@cache
def is_open_mpi():
    return "Open MPI" in run([launcher(1)[0], "--version"]).stdout


def write_study(folder, model="per-call", replicates=1, methods=("abc",)):
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(ROOT / "tests" / "troubled_model.py", folder / "model.py")
    np.savetxt(folder / "noise.txt", 0.09 * np.eye(6) + 0.01)
    has_mean = model != "simulator"
    text = _STUDY.format(
        model=MODELS[model],
        methods=json.dumps(list(methods)),
        replicates=replicates,
        n_s="n_s = [4]" * has_mean,
        covariance='[covariance]\ntruth = "noise.txt"' * has_mean,
    )
    (folder / "study.toml").write_text(text)
    return folder


def contents(folder):
    """Everything that must not depend on how a result was computed: its export, and every stored row."""
    result = open_result(folder)
    rows = {
        table: [
            {name: np.asarray(value).tobytes() for name, value in row.items()} for row in result.rows(table)
        ]
        for table in ("runs", "datasets", "bands")
    }
    assert rows["runs"] and not result.damaged and not result.count("unfinished")
    [export] = write_csv(result, folder.with_suffix(".csv"))
    return rows | {"export": export.read_bytes()}


def status(folder):
    return json.loads((folder / "status.json").read_text())


def take_calls(folder):
    """Return how many model calls each process has made, and forget them."""
    counts = []
    for path in folder.glob("calls-*"):
        counts.append(path.stat().st_size)
        path.unlink()
    return counts


def wait_for(condition, what, pause=0.03):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return found


def shared_files(pid):
    """A rank's shared memory, which a kill leaves behind."""
    with suppress(OSError):
        return {Path(word) for word in Path(f"/proc/{pid}/maps").read_text().split() if "/dev/shm/" in word}
    return set()


class Running:
    """A job in the background. It remembers its processes, and the shared memory that a kill leaves."""

    def __init__(self, command, cwd, env=None):
        self.cwd, self._log = cwd, cwd / f"log-{time.monotonic_ns()}"
        with self._log.open("w") as log:
            self.process = psutil.Popen(
                command,
                cwd=cwd,
                env=environment(**(env or {})),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._family, self._shared_files = {self.process}, set()

    @property
    def output(self):
        return self._log.read_text()

    def ranks(self):
        """The live ranks, by rank. Where a guard has forked one, the child is the rank."""
        found = {}
        with suppress(psutil.Error):
            self._family.update(self.process.children(recursive=True))
        for process in self._family:
            with suppress(psutil.Error, IndexError):
                if process.cmdline()[1:3] == ["-m", "cmabc_hpc"]:
                    variables = process.environ()
                    rank = int(variables.get("PMI_RANK", variables.get("PMIX_RANK", 0)))
                    if rank not in found or process.ppid() == found[rank].pid:
                        found[rank] = process
        return found

    def note_shared_files(self):
        for process in self.ranks().values():
            self._shared_files |= shared_files(process.pid)

    def until(self, condition, what):
        def met():
            has_ended = self.process.poll() is not None
            found = condition()
            assert found or not has_ended, f"the job ended before {what}:\n{self.output}"
            return found

        found = wait_for(met, what)
        self.note_shared_files()
        return found

    def until_model_waits(self):
        """Return the ids of the processes that wait."""
        marks = self.until(lambda: list(self.cwd.glob("waiting-*")), "the model to wait")
        return [int(mark.name.partition("-")[2]) for mark in marks]

    def finish(self):
        """Return the exit status, once no process of the job is left."""
        wait_for(lambda: self.process.poll() is not None, "the job to end")
        wait_for(lambda: not self.ranks(), "the ranks to end")
        return self.process.returncode

    def close(self):
        self.note_shared_files()
        for process in self._family:
            with suppress(psutil.Error):
                process.kill()
        self.finish()
        for path in [*self._shared_files, *self.cwd.glob("waiting-*")]:
            path.unlink(missing_ok=True)


def _command(arguments, out, ranks, settings):
    return job_command("study.toml", "--out", out, *arguments, ranks=ranks, settings=settings)


def _text(variables):
    return {name: str(value) for name, value in variables.items()}


def run_study(folder, *arguments, out="out", ranks=None, settings=None, status=0, **variables):
    """Run the study of `write_study`. Upper-case keywords are environment variables."""
    return run(_command(arguments, out, ranks, settings), cwd=folder, env=_text(variables), status=status)


@contextmanager
def running_study(folder, *arguments, out="out", ranks=None, settings=None, **variables):
    job = Running(_command(arguments, out, ranks, settings), folder, _text(variables))
    try:
        yield job
    finally:
        job.close()
