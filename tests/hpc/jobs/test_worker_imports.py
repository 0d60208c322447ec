"""What a worker has imported by the end of a job. Every rank pays for it, often on a slow file system."""

import sys

import pytest

from job_support import write_study
from support import job_command, launcher, run

TELL_IMPORTS = """
import atexit, pathlib, runpy, sys
atexit.register(lambda: pathlib.Path("imports.txt").write_text(" ".join(sys.modules)))
runpy.run_module("cmabc_hpc", run_name="__main__")
"""

LIBRARIES = (
    "scipy",
    "h5py",
    "astropy",
    "matplotlib",
    "pyccl",
    "numpy.polynomial",
    "difflib",
    "cmabc_analysis",
)
NEEDLESS = (
    "app.batch",
    "store",
    "inputs.formats",
    "inputs.readers",
    "inputs.table",
    "inputs.surveys.binning",
)
SETTINGS = {
    "study.replicates": 1,
    "study.n_s": [20],
    "study.methods": ["abc", "abc-calibrated"],
    "abc.max_iterations": 2,
}


@pytest.mark.parametrize(
    ("study", "also_needless"),
    [
        ("study.toml", ["theory.statistics"]),
        ("quadratic", ["inputs.surveys"]),
        pytest.param("lensing", ["models.lensing.matter_emulator"], marks=pytest.mark.slow),
    ],
)
def test_a_worker_imports_no_reader_and_no_large_library(tmp_path, study, also_needless):
    write_study(tmp_path, "vectorized")
    if study == "lensing":  # A worker that trains the emulator does need CCL.
        run(job_command(study, "--out", "first", settings=SETTINGS), cwd=tmp_path)
    master = job_command(study, "--out", "out", settings=SETTINGS)
    run(
        [*launcher(1), *master, ":", "-n", "1", sys.executable, "-c", TELL_IMPORTS, *master[3:]], cwd=tmp_path
    )
    loaded = set((tmp_path / "imports.txt").read_text().split())
    assert "cmabc_hpc.samplers.calibrated.goodness_of_fit" in loaded
    assert not loaded & {*LIBRARIES, *(f"cmabc_hpc.{name}" for name in (*NEEDLESS, *also_needless))}
