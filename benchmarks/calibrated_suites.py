"""Measures abc-calibrated on real suites, noisy grids and simulations that share noise, beside the usual remedies.

    python benchmarks/calibrated_suites.py table [--n_s 5 10 20 50] [--replicates 300] [--only WORD]
    python benchmarks/calibrated_suites.py rivals
    python benchmarks/calibrated_suites.py groups

A cell has the coverage at 68 and 95%, and the median 68% half-width over the exact one. `groups` counts the
independent sets that are taken for grouped. The exit status is 1 if a figure is off target.
"""

import argparse
import sys

import numpy as np
from scipy import stats

import suites_support as suites
from cmabc_hpc.stats.shared_noise import find_groups
from public_data import PUBLIC_DATA

LEVELS = np.array([0.6827, 0.95])

#: Each problem, with the most that its width may be at n_s = 10.
PROBLEMS = {
    "Pairs with a correlation of 0.9, stated": (lambda: suites.paired(0.9, True), np.inf),
    "Pairs with a correlation of 0.9, found": (lambda: suites.paired(0.9, False), np.inf),
    "Opposite pairs, found": (lambda: suites.paired(-1, False), np.inf),
    "Peak counts, Poisson guide": (suites.peaks, 1.25),
    "Minkowski functionals, no guide": (suites.minkowski, 1.3),
    "Functionals with the spectrum, no guide": (suites.minkowski_with_spectrum, 1.35),
    "Grid of 100 good nodes": (lambda: suites.PeakGrid(100, 40, 1), 1.75),
    "Grid of 25 nodes, Stage IV": (lambda: suites.PeakGrid(25, 40, 12), 2.0),
    "Grid of 25 noisy nodes, Stage IV": (lambda: suites.PeakGrid(25, 4, 12), 3.2),
    "Grid of 100 very noisy nodes, Stage IV": (lambda: suites.PeakGrid(100, 1, 12), 5.3),
    "Grid of 25 nodes as noisy as the survey": (lambda: suites.PeakGrid(25, 1, 1), np.inf),
}

#: The suite has no more fields at one node.
MOST_GRID_SIMULATIONS = 40


def cell(ranks, widths):
    coverage = np.mean(np.abs(np.asarray(ranks)[:, None] - 0.5) < LEVELS / 2, axis=0)
    return coverage, f"{100 * coverage[0]:.0f}/{100 * coverage[1]:.0f}, {np.median(widths):.2f}"


def table(arguments):
    print("| Problem | " + " | ".join(f"n_s = {n_s}" for n_s in arguments.n_s) + " | Warned |")
    least, misses = LEVELS - 2.5 * np.sqrt(LEVELS * (1 - LEVELS) / arguments.replicates), []
    for name, (make, widest) in PROBLEMS.items():
        if arguments.only not in name:
            continue
        problem, cells, warned = make(), [], []
        for n_s in arguments.n_s:
            count = min(n_s, MOST_GRID_SIMULATIONS) if isinstance(problem, suites.PeakGrid) else n_s
            streams = (np.random.default_rng([n_s, number]) for number in range(arguments.replicates))
            ranks, widths, warnings = np.transpose([problem.replicate(count, rng) for rng in streams])
            coverage, text = cell(ranks, widths)
            cells.append(text)
            warned.append(warnings.mean())
            if (coverage < least).any() or (n_s == 10 and np.median(widths) > widest):
                misses.append(f"MISS {name}, n_s = {n_s}: {text}")
        print(f"| {name} | {' | '.join(cells)} | {np.mean(warned):.0%} |", flush=True)
    print(*misses, sep="\n")
    return int(bool(misses))


def normal_fit(slopes, covariance, residual):
    weighted = np.linalg.solve(covariance, slopes.T)
    errors = np.linalg.inv(slopes @ weighted)
    return stats.norm(errors[0] @ (residual @ weighted), np.sqrt(errors[0, 0]))


def sample_diagonal(problem, residual, rows):
    return normal_fit(problem.slopes, np.diag(rows.var(axis=0, ddof=1)), residual)


def ledoit_wolf(problem, residual, rows):
    """Their shrinkage toward the identity, on standardised points."""
    deviations = rows.std(axis=0, ddof=1)
    white = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    sample, identity = white.T @ white / len(white), np.eye(white.shape[1])
    noise = (np.mean(np.sum(white**2, axis=1) ** 2) - np.sum(sample**2)) / len(white)
    weight = min(1, noise / np.sum((sample - identity) ** 2))
    return normal_fit(
        problem.slopes / deviations, sample + weight * (identity - sample), residual / deviations
    )


def moped(problem, residual, rows):
    """Compression by the guide or else the sample variances, and the likelihood of Sellentin & Heavens."""
    weighted = problem.slopes / (rows.var(axis=0) if problem.guide is None else problem.guide)
    first = np.linalg.solve(weighted @ problem.slopes.T, weighted)[0]
    freedom = len(rows) - len(weighted)
    return stats.t(freedom, first @ residual, np.std(rows @ first) * np.sqrt(len(rows) / freedom))


def rivals(arguments):
    print("| Problem | Sample diagonal | Ledoit-Wolf | MOPED with Sellentin & Heavens |")
    for name, (make, _) in PROBLEMS.items():
        if not isinstance(problem := make(), suites.Linear):
            continue
        sets = [
            problem.draw(10, np.random.default_rng([10, number])) for number in range(arguments.replicates)
        ]
        cells = []
        for rival in (sample_diagonal, ledoit_wolf, moped):
            laws = [rival(problem, observed - problem.mean, rows) for observed, rows in sets]
            cells.append(
                cell([law.cdf(0) for law in laws], [law.ppf(0.8413) - law.median() for law in laws])[1]
            )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return 0


def groups(_):
    rng = np.random.default_rng(0)
    pools = {
        "white noise": rng.standard_normal((5000, 60)),
        "a random walk": rng.standard_normal((5000, 30)).cumsum(1),
    }
    files = [f"cfhtlens_sims/{name}_realisations.npy" for name in ("minkowski", "peaks", "power")]
    for name in (
        *files,
        "massivenus/realisations.npy",
        "patchy_xi/xi0.npy",
        "patchy_xi/xi0_reconstructed.npy",
    ):
        pools[name] = np.load(PUBLIC_DATA / name).astype(float)
    sizes, total = np.geomspace(3, 50, 250).round().astype(int), 0
    for name, rows in pools.items():
        sets = (rows[rng.choice(len(rows), n_s, replace=False)] for n_s in sizes)
        total += (found := sum(find_groups(each, rng=rng) is not None for each in sets))
        print(f"{name}: {found} of {len(sizes)}", flush=True)
    print(f"In all, {total} of {len(sizes) * len(pools):,}.")
    return int(total >= 0.01 * len(sizes) * len(pools))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = {"table": table, "rivals": rivals, "groups": groups}
    parser.add_argument("command", choices=commands)
    parser.add_argument(
        "--n_s", type=int, nargs="+", default=[5, 10, 20, 50], help="0 takes the noise from a grid"
    )
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--only", default="", help="a word in the names of the problems to run")
    arguments = parser.parse_args()
    if not (PUBLIC_DATA / "massivenus_nodes").is_dir():
        return "The suites are absent; CMABC_PUBLIC_DATA names the folder that holds them."
    return commands[arguments.command](arguments)


if __name__ == "__main__":
    sys.exit(main())
