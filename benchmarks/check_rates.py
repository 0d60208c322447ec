"""Measures how often the check command fails sound and wrong studies, and its test of agreement.

    python benchmarks/check_rates.py [--seeds 20] [--mocks 100] [--replicates 1000]

The seeds take the kinds of sound study in turn. The exit status is 1 if a rate is off target.
"""

import argparse
import io
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from check_support import check, least_p_value, write_study

SOUND = {
    "ten draws from a covariance": {"drawn": True},
    "ten simulations in pairs, of a tenth of the area": {"groups": 2, "scale": 0.1},
    "100 skewed simulations": {"n_s": 100, "skewed": True},
    "a noisy grid of 60 nodes": {"nodes": 60},
}

AS_ABC = ("--set", "study.methods=abc", "--set", "abc.particles=100")

#: The paper's ABC takes a covariance from two simulations as exact.
WRONG = {
    "abc with two simulations": ({"n_s": 2, "drawn": True}, AS_ABC),
    "a model that misses 100 simulations by 1.5 error bars": ({"n_s": 100, "bias": 1.5}, ()),
}


def checked(options, seed, *words):
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
    ):
        return check(write_study(Path(folder), np.random.default_rng(seed), **options), *words)


def report(name, found):
    failed, rates = (
        sum(each["failed"] for each in found),
        np.mean([each["rates"] for each in found], axis=(0, 2)),
    )
    print(
        f"{name}: {failed} of {len(found)} fail; coverage {100 * rates[0]:.0f}/{100 * rates[1]:.0f}",
        flush=True,
    )
    return failed


def agreement_misses(replicates):
    misses = 0
    for parts, n_s in ((2, 5), (2, 10), (2, 30), (4, 10)):
        rng = np.random.default_rng([parts, n_s])
        alarms, power = (
            np.mean([least_p_value(n_s, rng, shift=shift, parts=parts) < 0.05 for _ in range(count)])
            for shift, count in ((0, replicates), (4, replicates // 4))
        )
        print(
            f"{parts} probes, n_s = {n_s}: {alarms:.1%} false alarms; a shift of 4 errors is found in {power:.0%}"
        )
        misses += abs(alarms - 0.05) > 3 * np.sqrt(0.05 * 0.95 / replicates) or (n_s >= 10 and power < 0.7)
    return misses


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in (("seeds", 20), ("mocks", 100), ("replicates", 1000)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    misses = agreement_misses(arguments.replicates) if arguments.replicates else 0
    mocks, seeds, failed = ("--mocks", arguments.mocks), range(arguments.seeds), 0
    for index, (name, options) in enumerate(list(SOUND.items())[: len(seeds)]):
        failed += report(name, [checked(options, seed, *mocks) for seed in seeds[index :: len(SOUND)]])
    misses += failed > len(seeds) / 20
    for name, (options, words) in WRONG.items() if seeds else ():
        found = [checked(options, seed, *mocks, *words) for seed in seeds[:2]]
        misses += report(name, found) < len(found)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
