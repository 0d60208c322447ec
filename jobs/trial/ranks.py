"""Prints the MPI library and where the ranks run, and fails unless they are as many as the argument says."""

import os
import socket
import sys
from pathlib import Path

from mpi4py import MPI

from cmabc_hpc.parallel.launcher import launched

#: Large messages take another path through the network than small ones.
PAYLOAD = bytes(range(256)) * 4096


def main(expected: int) -> str | None:
    world = MPI.COMM_WORLD
    if world.size != expected:
        complaint = f"MPI sees {world.size} of {expected} ranks: the launcher does not match the MPI library."
        return None if launched()[1] else complaint
    is_sound = world.bcast(PAYLOAD) == PAYLOAD and Path("study.toml").exists()
    ranks = world.gather((socket.gethostname(), os.sched_getaffinity(0), is_sound))
    if ranks is None:
        return None
    print(f"   {' '.join(MPI.Get_library_version().splitlines()[0].split())}")
    for node in sorted({host for host, _, _ in ranks}):
        cores = [allowed for host, allowed, _ in ranks if host == node]
        usable = len(set().union(*cores))
        crowded = ". They have to share cores: check the launcher's binding" if usable < len(cores) else ""
        print(f"   {node}: {len(cores)} ranks on {usable} cores{crowded}.")
    if faulty := sorted({host for host, _, sound in ranks if not sound}):
        return f"These nodes do not see {Path.cwd()}, or got a garbled message: {', '.join(faulty)}."
    return None


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
