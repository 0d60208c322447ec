"""Compares two workers with one on the cheap models. It needs two idle cores.

    python benchmarks/cluster_speedup.py [--repeats 3] [PRESET]...

Times are the job's own, from when MPI has started. The emulator is built beforehand.
"""

import argparse
import tempfile
from pathlib import Path

from cluster_support import command, run, usage

#: Enough for about 25 s on one worker.
REPLICATES = {"quadratic": 200, "lensing": 70, "affine": 20}


def seconds(preset, ranks, replicates):
    with tempfile.TemporaryDirectory() as folder:
        run(command(preset, folder, ranks, 'study.methods=["abc"]', f"study.replicates={replicates}"))
        return usage(Path(folder))["seconds"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("presets", nargs="*", default=list(REPLICATES))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    for preset in arguments.presets:
        seconds(preset, 3, 1)
        pairs = [[seconds(preset, n, REPLICATES[preset]) for n in (2, 3)] for _ in range(arguments.repeats)]
        one, two = map(min, zip(*pairs, strict=True))
        print(f"{preset}: one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times faster", flush=True)


if __name__ == "__main__":
    main()
