"""The cores and memory that this job may use on a node."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Node:
    """A node's usable cores, and its free memory in bytes."""

    cores: int
    memory: float

    def slots(self, memory: float) -> int:
        """Count the tasks of `memory` bytes that fit at once."""
        return min(self.cores, int(0.9 * self.memory // memory)) if memory else self.cores


def usable_cores() -> frozenset[int]:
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


def free_memory(already_used: float = 0) -> float:
    """Bytes that the job can still take on this node, given what its ranks there use already."""
    import psutil

    limits = _cgroup_limits()
    if megabytes := float(os.environ.get("SLURM_MEM_PER_NODE") or 0):
        limits.append(megabytes * 2**20)
    return min([psutil.virtual_memory().available, *(limit - already_used for limit in limits)])


def this_node() -> Node:
    return Node(len(usable_cores()), free_memory())
