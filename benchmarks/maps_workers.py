"""Measures how much faster a maps job is on more workers.

    python benchmarks/maps_workers.py [--wall] [--set KEY=VALUE]...

It runs the Euclid study's tasks once, and schedules their CPU times on each number of workers as the pool
does, with every worker paying for its own imports. So it needs one core, and a loaded machine does not
disturb it. With --wall it also times real jobs on one worker and on two, which needs two idle cores.
"""

import argparse
import heapq
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from cmabc_hpc.app.maps_job import make_maps
from cmabc_hpc.app.study import load_study
from cmabc_hpc.parallel.serial import SerialPool
from maps_support import EUCLID_STUDY


class TimingPool(SerialPool):
    """Keeps the CPU seconds of each round of tasks. A round starts when the one before has ended."""

    def __init__(self):
        super().__init__()
        self.rounds = []

    def map(self, *arguments, **options):
        self.rounds.append([])
        return super().map(*arguments, **options)

    def wait(self):
        start = time.process_time()
        finished = super().wait()
        self.rounds[-1].append(time.process_time() - start)
        return finished


def span(seconds, workers):
    free = [0.0] * workers
    for task in seconds:
        heapq.heapreplace(free, free[0] + task)
    return max(free)


def import_seconds():
    """What a further worker pays at most before it can take any task."""
    code = "import time, glass, healpy, pyccl, cmabc_hpc.methods.maps.command; print(time.process_time())"
    return float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)


def wall_seconds(ranks, out, settings):
    keys = [word for setting in settings for word in ("--set", setting)]
    command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "cmabc_hpc", "maps", EUCLID_STUDY, *keys]
    start = time.monotonic()
    subprocess.run([*command, "--out", out], check=True, capture_output=True)
    return time.monotonic() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--wall", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    settings, pool = ["maps.nside=128", "maps.count=200", *arguments.set], TimingPool()
    with tempfile.TemporaryDirectory() as folder:
        make_maps(load_study(str(EUCLID_STUDY), settings), Path(folder, "timed"), pool, math.inf)
        whole, imports = time.process_time(), import_seconds()
        master = whole - sum(map(sum, pool.rounds))
        print(f"{whole:.1f} s of CPU: {master:.1f} s on the master, and rounds of", end=" ")
        print(", ".join(f"{len(tasks)} tasks in {sum(tasks):.1f} s" for tasks in pool.rounds))
        for workers in (2, 4, 16, 64, 256):
            *set_up, last = pool.rounds
            seconds = master + sum(span(tasks, workers) for tasks in set_up)
            seconds += span([imports] * (workers - 1) + last, workers)
            print(f"{workers:4} workers: {whole / seconds:.2f} times faster than one")
        if arguments.wall:
            one, two = (wall_seconds(ranks, Path(folder, str(ranks)), settings) for ranks in (2, 3))
            print(
                f"wall time: {one:.1f} s on one worker and {two:.1f} s on two, {one / two:.2f} times faster"
            )


if __name__ == "__main__":
    main()
