"""Runs the default study on many ranks with a cold cache, and compares its particles with one rank's.

    python benchmarks/cluster_ranks.py [--ranks 256]

Memory is the peak of the processes' proportional set sizes, which count a shared page once.
"""

import argparse
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from cluster_support import command, export, family, finish, run, running, usage


def memory(job):
    total = 0
    for process in family(job):
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    time.sleep(3)
    return total


def main(scratch):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=256)
    ranks = parser.parse_args().ranks

    start, samples = time.monotonic(), []
    with running(command("lensing", scratch / "many", ranks), CMABC_CACHE=str(scratch / "cache")) as job:
        finish(job, lambda: samples.append(memory(job)))
    seconds, working = time.monotonic() - start, usage(scratch / "many")["seconds"]
    print(f"{ranks} ranks: {seconds:.0f} s, {working:.0f} s of it after MPI had started", flush=True)
    print(f"peak memory: {max(samples) / 1e9:.1f} GB", flush=True)

    run(command("lensing", scratch / "one", 1), CMABC_CACHE=str(scratch / "other cache"))
    print(f"the same export as on one rank: {export(scratch / 'many') == export(scratch / 'one')}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
