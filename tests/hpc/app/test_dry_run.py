"""A dry run against its job. Only memory and disk are compared, since times depend on the machine."""

import subprocess
import sys

import pytest

from support import ROOT

SCRIPT = """
import pathlib, sys
import dry_run
study = dry_run.own({})
said, used = dry_run.compare(study, pathlib.Path(sys.argv[1]))
print(said["memory"] / used["memory"], said["disk"] / used["disk"])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    ['1800, 3, "study.n_s=5", guide="matrix", simulations=0', "30_000, 3, table=30_000_000"],
    ids=["two matrices", "a long vector and a large model"],
)
def test_memory_and_disk_are_within_a_factor_of_two(tmp_path, study):
    line = [sys.executable, "-c", SCRIPT.format(study), tmp_path]
    printed = subprocess.run(line, cwd=ROOT / "benchmarks", check=True, capture_output=True, text=True).stdout
    memory, disk = map(float, printed.split())
    assert 0.5 < memory < 2 and disk > 0.5
