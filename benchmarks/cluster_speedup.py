"""Compares two workers with one. It needs two idle cores, unless it only replays.

    python benchmarks/cluster_speedup.py [--repeats 1] [--replay] [CASE]...

Times are the job's own, from when MPI has started. The emulator case starts from an empty cache, and the others
from a full one. --replay times each task of the emulator or the maps once, in CPU time, and deals them out to
any number of workers on paper. --set changes the study.
"""

import argparse
import heapq
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path

from cluster_support import command, run, usage

ABC = 'study.methods=["abc"]'

#: The words of each case, which takes 30 to 120 s on one worker, beside a second or two of imports.
CASES = {
    "emulator": ("lensing", "model.power=hmcode2020", "study.methods=fisher", "study.replicates=1"),
    "maps": ("maps maps-euclid", "maps.nside=128", "maps.count=300"),
    "quadratic": ("quadratic", ABC, "study.replicates=200"),
    "lensing": ("lensing", ABC, "study.replicates=70"),
    "affine": ("affine", ABC, "study.replicates=20"),
}


def job_words(case, ranks, folder, settings):
    study, *own = CASES[case]
    words = command(study, folder / "out", ranks, *own, *settings)
    at = words.index(study)
    return [*words[:at], *study.split(" ", 1), *words[at + 1 :]]


def cache_for(case, folder):
    return {"CMABC_CACHE": str(folder / "cache")} if case == "emulator" else {}


def seconds(case, ranks, settings):
    with tempfile.TemporaryDirectory() as name:
        run(job_words(case, ranks, folder := Path(name), settings), **cache_for(case, folder))
        return usage(folder / "out")["seconds"]


def seconds_side_by_side(case, settings):
    """The time for each of two one-worker jobs that run at once, which shows what the second core is worth."""
    with ThreadPoolExecutor(2) as threads:
        return sum(threads.map(lambda _: seconds(case, 2, settings), range(2))) / 4


def record(case, settings):
    """Return the master's CPU seconds, and those of each task in each batch."""
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from cmabc_hpc.app.cli.arguments import parse_arguments
    from cmabc_hpc.app.cli.commands import run_command
    from cmabc_hpc.parallel.serial import SerialPool

    class Recorder(SerialPool):
        def map(self, *arguments, **options):
            batches.append([])
            return super().map(*arguments, **options)

        def wait(self):
            start, finished = time.process_time(), super().wait()
            batches[-1].append(time.process_time() - start)
            return finished

    batches, start = [], time.process_time()
    with tempfile.TemporaryDirectory() as name, redirect_stdout(None):
        os.environ |= cache_for(case, Path(name))
        run_command(parse_arguments(job_words(case, 1, Path(name), settings)[3:]), Recorder(), float("inf"))
    return time.process_time() - start - sum(map(sum, batches)), batches


def batch_seconds(tasks, workers):
    ends = [0.0] * workers
    for task in tasks:
        heapq.heapreplace(ends, ends[0] + task)
    return max(ends)


def replay(case, settings):
    master, batches = record(case, settings)
    times = {n: master + sum(batch_seconds(each, n) for each in batches) for n in (1, 2, 8, 32, 64, 255)}
    print(f"{case}: {times[1]:.0f} s on one worker, at most {max(map(len, batches))} tasks at once")
    print(
        "  " + ", ".join(f"{times[1] / took:.2f} times faster on {n}" for n, took in times.items() if n > 1)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=["emulator", "maps"], help=", ".join(CASES))
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--replay", action="store_true")
    parser.add_argument("--set", action="append", default=[])
    arguments = parser.parse_args()
    for case in arguments.cases:
        if arguments.replay:
            replay(case, arguments.set)
            continue
        if case != "emulator":
            seconds(case, 3, [*arguments.set, "maps.count=1" if case == "maps" else "study.replicates=1"])
        rounds = [
            [*(seconds(case, n, arguments.set) for n in (2, 3)), seconds_side_by_side(case, arguments.set)]
            for _ in range(arguments.repeats)
        ]
        one, two, apart = map(min, zip(*rounds, strict=True))
        print(
            f"{case}: one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times faster "
            f"(two separate jobs gain {one / apart:.2f})",
            flush=True,
        )


if __name__ == "__main__":
    main()
