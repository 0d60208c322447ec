"""Measures the false-alarm rate and the power of abc-calibrated's p-value, on real suites and DES Y1's covariance.

    python benchmarks/fit_p_values.py [--replicates 1000]

The models are linear, so their best fit needs no sampler. A cell has the percentages of p < 0.05 and p < 0.01 for
the right model; then of p < 0.05 for a wrong one, which the exact chi-square finds four times in five. The exit
status is 1 if a rate is off target.
"""

import argparse
import sys

import numpy as np
from astropy.io import fits
from scipy import optimize, stats

import suites_support as suites
from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.samplers.calibrated.goodness_of_fit import goodness_of_fit
from cmabc_hpc.samplers.calibrated.metric.blocks import starts_from_jumps
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.samplers.calibrated.search.levenberg_marquardt import Fit
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.noise import simulation_parts
from public_data import PUBLIC_DATA

POWER = 0.8


def des_y1():
    """Gaussian draws, with an amplitude for each statistic and the diagonal as the guide."""
    with fits.open(PUBLIC_DATA / "des_y1_3x2pt/twopoint.fits") as file:
        parts = [np.array(hdu.data["VALUE"], float) for hdu in file[1:] if hdu.header.get("2PTDATA")]
        covariance = Covariance(np.array(file["COVMAT"].data, float))
    mean = np.concatenate(parts)
    slopes = mean * np.repeat(np.eye(len(parts)), [len(part) for part in parts], axis=1)

    def draw(n_s, rng):
        rows = mean + covariance.draw(n_s + 1, rng=rng)
        return rows[0], rows[1:]

    return suites.Linear(mean, slopes, draw, covariance.variances, covariance=covariance.values)


def bao():
    """The monopole from 30 to 180 Mpc/h, with an amplitude and three smooth terms."""
    rows = np.load(PUBLIC_DATA / "patchy_xi/xi0.npy").astype(float)[:, 6:36]
    s = np.loadtxt(PUBLIC_DATA / "patchy_xi/s.txt")[6:36]
    guide = np.diag(np.load(PUBLIC_DATA / "patchy_xi/gaussian_covariance.npy"))[6:36]
    return suites.Linear.of_suite(rows, np.array([rows.mean(axis=0), s**0, 1 / s, s**-2]), guide)


def wrong_models(problem):
    """Return a function that draws a change of the mean, in a random direction, at the exact test's `POWER`."""
    covariance, freedom = Covariance(problem.covariance), len(problem.mean) - len(problem.slopes)
    span = np.linalg.qr(covariance.whiten(problem.slopes).T).Q
    limit = stats.chi2.isf(0.05, freedom)
    excess = optimize.brentq(lambda excess: stats.ncx2.sf(limit, freedom, excess) - POWER, 1e-3, 1e4)

    def draw(rng):
        white = rng.standard_normal(len(problem.mean))
        white -= span @ (white @ span)
        return covariance.colour(white[None] * np.sqrt(excess) / np.linalg.norm(white))[0]

    return draw


def rates(problem, n_s, replicates):
    tables = {f"p{index}": {"min": -1e6, "max": 1e6} for index in range(len(problem.slopes))}
    prior = study_from_table({"model": {"kind": "python"}, "parameters": tables}).parameters.prior
    fit = Fit(np.zeros(len(tables)), problem.mean, problem.slopes, np.empty(0), np.empty(0), 0.0)
    guide = Covariance(np.ones(len(problem.mean)) if problem.guide is None else problem.guide)
    rng, wrong, chances = np.random.default_rng(n_s), wrong_models(problem), []
    for _ in range(replicates):
        observed, rows = problem.draw(n_s, rng)
        metric = Metric(
            guide, simulation_parts(rows), rows.mean(axis=0), starts_from_jumps(rows), learns=True
        )
        both = (observed, observed + wrong(rng))
        chances.append([goodness_of_fit(fit, each, metric, prior, {}, rng)["p_value"] for each in both])
    right, changed = np.transpose(chances)
    return np.mean(right < 0.05), np.mean(right < 0.01), np.mean(changed < 0.05)


PROBLEMS = {
    "Peak counts": suites.peaks,
    "Minkowski functionals": suites.minkowski,
    "Functionals with the spectrum": suites.minkowski_with_spectrum,
    "BOSS monopoles": bao,
    "DES Y1's covariance": des_y1,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=1000)
    replicates, misses = parser.parse_args().replicates, 0
    if not (PUBLIC_DATA / "patchy_xi").is_dir():
        return "The suites are absent; CMABC_PUBLIC_DATA names the folder that holds them."
    print("| Data | n_s = 5 | 10 | 30 |")
    for name, make in PROBLEMS.items():
        problem = make()
        found = [rates(problem, n_s, replicates) for n_s in (5, 10, 30)]
        misses += sum(not (0.03 <= five <= 0.08 and one <= 0.025) for five, one, _ in found)
        cells = (f"{100 * five:.1f}, {100 * one:.1f}; {100 * power:.0f}" for five, one, power in found)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
