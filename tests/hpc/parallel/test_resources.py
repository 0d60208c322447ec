import math
from pathlib import Path

import pytest

from cmabc_hpc.parallel import resources
from cmabc_hpc.parallel.resources import Memory, free_memory, measure_memory


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    """Gives the module a /proc and a /sys that hold the given files."""
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)

    def path(name):
        return tmp_path / name[1:] if name.startswith(("/proc", "/sys")) else Path(name)

    def write(files):
        for name, text in files.items():
            path(name).parent.mkdir(parents=True, exist_ok=True)
            path(name).write_text(text)

    monkeypatch.setattr(resources, "Path", path)
    return write


@pytest.mark.parametrize(
    ("files", "limit"),
    [
        ({}, math.inf),
        (
            {
                "/proc/self/cgroup": "0::/job/step\n",
                "/sys/fs/cgroup/job/step/memory.max": "max\n",
                "/sys/fs/cgroup/job/memory.max": "4000\n",
            },
            4000,
        ),
        (
            {
                "/proc/self/cgroup": "5:cpuset:/other\n4:memory:/job\n",
                "/sys/fs/cgroup/memory/job/memory.limit_in_bytes": "3000\n",
            },
            3000,
        ),
    ],
)
def test_the_limit_of_a_control_group_or_its_parent(lay_out, files, limit):
    lay_out(files)
    assert measure_memory().limit == limit


def test_the_limit_that_the_job_asked_slurm_for(lay_out, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1024")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    assert measure_memory().limit == 8 * 2**30


def test_what_the_ranks_hold_counts_against_the_limit_but_not_twice():
    assert free_memory([Memory(available=100, limit=50, used=10)] * 3) == 20
    assert free_memory([Memory(available=15, limit=50, used=10)] * 3) == 15
    assert free_memory([Memory(available=100, limit=50, used=30)] * 3) == 0
