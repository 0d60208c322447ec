"""Measures the coverage, width and cost of abc-calibrated on the three presets, and with a wrong guide.

    python benchmarks/calibrated_coverage.py [--ranks N] [--replicates N] [--out FOLDER] [CASE...]

It prints Markdown tables, and resumes if interrupted. The exit status is 1 if a figure is off target.
"""

import argparse
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.stats import binom

from cmabc_analysis import open_result, summarise
from cmabc_hpc.app.study import load_study
from problem_support import ready_problem

PRESETS = ("affine", "quadratic", "lensing")
CASES = (*PRESETS, *(f"{preset}-wrong-guide" for preset in PRESETS))
N_S = (2, 3, 5, 10, 40)

LEVELS = {"coverage68": 0.6827, "coverage95": 0.95}
#: The chance that sound code fails on any cell.
FALSE_ALARM = 0.01
POOLED_TARGETS = {"coverage68": (0.65, 0.72), "coverage95": (0.93, 0.97)}
WIDEST = {2: 1.6, 5: 1.3, 10: 1.3, 40: 1.3, 400: 1.1}
MOST_LENSING_CALLS = 8700


def write_wrong_guide(preset, path):
    """Standard deviations 10 times too large, and tilted by a factor of 3 from the first x to the last."""
    problem = ready_problem(load_study(preset))
    place = problem.model.x.argsort().argsort() / (problem.size - 1)
    np.save(path, problem.guide.variances * (10 * 3 ** (place - 0.5)) ** 2)


def run_case(case, arguments):
    preset, _, is_wrong = case.partition("-")
    settings = ["study.methods=abc-calibrated", f"study.replicates={arguments.replicates}"]
    settings.append(f"study.n_s={list(N_S) if is_wrong else [*N_S, 400]}")
    if is_wrong:
        guide = arguments.out / f"{case}.npy"
        write_wrong_guide(preset, guide)
        settings.append(f"covariance.guide={guide}")
    launcher = ["mpirun", "-n", str(arguments.ranks)] if arguments.ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "cmabc_hpc", preset, "--out", arguments.out / case]
    subprocess.run([*command, *(f"--set={each}" for each in settings)], check=True, stdout=subprocess.DEVNULL)
    return [row | {"case": case} for row in summarise(open_result(arguments.out / case))]


def misses_of(row, cells, replicates):
    place = f"{row['case']}, {row['parameter']}, n_s = {row['n_s']}"
    for key, level in LEVELS.items():
        low, high = np.divide(
            binom.interval(1 - FALSE_ALARM / (cells * len(LEVELS)), replicates, level), replicates
        )
        if not low <= row[key] <= high:
            yield f"{place}: {key} = {row[key]:.1%}"
    width = row["width68"] / row["cramer_rao"]
    if row["case"] in PRESETS and width > WIDEST.get(row["n_s"], np.inf):
        yield f"{place}: width = {width:.2f}"
    if row["case"] == "lensing" and row["n_s"] >= 5 and row["model_calls"] > MOST_LENSING_CALLS:
        yield f"{place}: {row['model_calls']:.0f} model calls"


def print_table(rows):
    sizes = sorted({row["n_s"] for row in rows})
    print("| Case | Parameter | " + " | ".join(f"n_s = {n_s}" for n_s in sizes) + " |")
    print("|---" * (2 + len(sizes)) + "|")
    for case, group in itertools.groupby(rows, lambda row: row["case"]):
        cells, calls = {}, {}
        for row in group:
            width = row["width68"] / row["cramer_rao"]
            text = f"{100 * row['coverage68']:.1f} / {100 * row['coverage95']:.1f} / {width:.2f}"
            cells.setdefault(row["parameter"], []).append(text)
            calls[row["n_s"]] = f"{row['model_calls']:,.0f}"
        for name, texts in (cells | {"model calls": calls.values()}).items():
            print(f"| {case} | {name} | {' | '.join(texts)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", default=CASES, help=", ".join(CASES))
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--out", type=Path, default=Path("results/coverage"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    rows = [row for case in arguments.cases for row in run_case(case, arguments)]
    print("Each cell: % in the 68% interval / % in the 95% interval / half-width over the Cramer-Rao bound\n")
    print_table(rows)
    misses = [miss for row in rows for miss in misses_of(row, len(rows), arguments.replicates)]
    for name, is_preset in [("presets", True), ("wrong guides", False)]:
        pool = [row for row in rows if (row["case"] in PRESETS) == is_preset and row["n_s"] in N_S]
        for key, (low, high) in POOLED_TARGETS.items() if pool else ():
            share = np.mean([row[key] for row in pool])
            print(line := f"pooled {key}, {name}: {share:.1%}")
            misses += [line] * (not low <= share <= high)
    print(*(f"MISS {miss}" for miss in misses), sep="\n")
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
