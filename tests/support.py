"""Runs the two commands as a user does."""

import configparser
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

#: The names after ``paper/`` of the paper's presets.
PAPER_STUDIES = sorted(path.stem for path in (ROOT / "cmabc_hpc" / "presets" / "paper").glob("*.toml"))


def setup_cfg():
    parser = configparser.ConfigParser()
    parser.read(ROOT / "setup.cfg")
    return parser


def launcher(ranks):
    """The words that start `ranks` processes with this environment's MPI; none for a plain run."""
    if ranks is None:
        return []
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return [mpirun, "-n", str(ranks)]


def environment(**extra):
    # Open MPI refuses root, and more ranks than cores, unless it is told otherwise.
    return {
        **os.environ,
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        **extra,
    }


def job_command(*arguments, ranks=None, settings=None):
    """`settings` maps dotted keys to values for --set."""
    command = [*launcher(ranks), sys.executable, "-m", "cmabc_hpc", *map(str, arguments)]
    for key, value in (settings or {}).items():
        command += ["--set", f"{key}={json.dumps(value, default=str)}"]
    return command


def run(command, *, status=0, cwd=None, env=None, timeout=240):
    result = subprocess.run(
        command,
        cwd=cwd,
        env=environment(**(env or {})),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert status is None or result.returncode == status, result.stdout + result.stderr
    return result


def run_job(*arguments, ranks=None, settings=None, **options):
    return run(job_command(*arguments, ranks=ranks, settings=settings), **options)


def run_analysis(*arguments, **options):
    return run([sys.executable, "-m", "cmabc_analysis", *map(str, arguments)], **options)


def summary(folder):
    return json.loads(run_analysis("summary", folder, "--json").stdout)
