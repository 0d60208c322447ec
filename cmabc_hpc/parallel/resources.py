"""The cores and memory that this job may use on a node."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cmabc_hpc.parallel.launcher import number_in


@dataclass(frozen=True)
class Node:
    """A node's usable cores, and its free memory in bytes."""

    cores: int
    memory: float

    def slots(self, memory: float) -> int:
        """Count the tasks of `memory` bytes that fit at once."""
        return min(self.cores, int(0.9 * self.memory // memory)) if memory else self.cores


def usable_cores() -> frozenset[int]:
    """Return the numbers of the cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def _cgroup_limits() -> list[float]:
    """Memory limits of this process's control group and its parents, which is how SLURM enforces --mem."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                try:
                    limits.append(float(Path(f"/sys/fs/cgroup/{controllers}/{folder}/{name}").read_text()))
                except (OSError, ValueError):
                    continue
    return limits


def _slurm_limits() -> list[float]:
    """What the job asked for on this node, which a site may enforce without control groups."""
    per_cpu, cpus = number_in("SLURM_MEM_PER_CPU") or 0, number_in("SLURM_CPUS_ON_NODE") or 0
    megabytes = number_in("SLURM_MEM_PER_NODE") or per_cpu * cpus
    return [megabytes * 2**20] if megabytes else []


class Memory(NamedTuple):
    """In bytes: what a rank finds free on its node, the job's limit there, and what the rank itself holds."""

    available: float
    limit: float
    used: float


def measure_memory() -> Memory:
    """Return the node's free bytes, the limit of the cgroup or of SLURM, and this process's use."""
    import psutil

    limit = min(_cgroup_limits() + _slurm_limits(), default=math.inf)
    return Memory(psutil.virtual_memory().available, limit, psutil.Process().memory_info().rss)


def free_memory(ranks: list[Memory]) -> float:
    """Bytes that the job can still take on the node of these ranks."""
    used = sum(rank.used for rank in ranks)
    return max(0, min(min(rank.available, rank.limit - used) for rank in ranks))


def this_node() -> Node:
    """Return the cores and memory at hand for a job of one process."""
    return Node(len(usable_cores()), free_memory([measure_memory()]))
