"""S8 and Omega_m of DES Y1's 3x2pt data, with the whole covariance and from sets of ten draws from it.

    python benchmarks/probes_des.py [--ranks N] [--replicates N] [--out FOLDER] [--paper]

--paper adds the priors of the DES paper, which need an emulator of their own. The exit status is 1 if a figure is
off target.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from cmabc_analysis.posterior.statistics import weighted_quantiles
from public_data import PUBLIC_DATA
from survey_support import run_preset

#: The mean and SD under the same model with m_nu = 0.06, from an independent implementation.
REFERENCE = {"S8": (0.788, 0.0245), "Omega_m": (0.266, 0.027)}

LIGHT_NEUTRINOS = "parameters.m_nu.fixed=0.06"
PAPER_PRIORS = ("parameters.sigma_8=false", "parameters.A_s={min=5e-10, max=5e-9}")
WHOLE = ("study.methods=likelihood", "likelihood.effective=1000")
SACC = f"data.observed={PUBLIC_DATA / 'des_y1_3x2pt/sacc.hdf5'}"


def columns(result, run):
    return run.samples[:, [result.parameters.index(name) for name in REFERENCE]]


def half_widths(result, run):
    _, low, _, high, _ = weighted_quantiles(columns(result, run), run.weights)
    return (high - low) / 2


def whole_covariance(label, arguments, *overrides):
    """Print and return the means and SDs under the published covariance, with the 68% half-widths."""
    result = run_preset("des-y1", arguments.out / label, *WHOLE, *overrides, ranks=arguments.ranks)
    [run] = result.runs()
    mean, sd = columns(result, run).mean(axis=0), columns(result, run).std(axis=0)
    found = (
        f"{name} = {value:.4f} +- {error:.4f}" for name, value, error in zip(REFERENCE, mean, sd, strict=True)
    )
    print(f"{label}: {', '.join(found)}", flush=True)
    return mean, sd, half_widths(result, run)


def main(arguments):
    their_mean, their_sd = np.transpose(list(REFERENCE.values()))
    on_target = True
    for label, overrides in (("sacc", [SACC]), ("twopoint", [])):
        mean, sd, widths = whole_covariance(label, arguments, LIGHT_NEUTRINOS, *overrides)
        on_target &= np.all(np.abs(mean - their_mean) < their_sd / 3) and np.all(
            np.abs(sd / their_sd - 1) < 0.15
        )
    if arguments.paper:
        whole_covariance("paper", arguments, *PAPER_PRIORS)
    if arguments.replicates:
        count = f"study.replicates={arguments.replicates}"
        ten = run_preset("des-y1", arguments.out / "ten", LIGHT_NEUTRINOS, count, ranks=arguments.ranks)
        found = [half_widths(ten, run) for run in ten.runs() if run.has_samples]
        ratios = np.median(found, axis=0) / widths
        print(f"ten draws, median of {len(found)} sets: {ratios[0]:.2f} and {ratios[1]:.2f} times as wide")
        on_target &= np.all(ratios <= 1.15) and len(found) == arguments.replicates
    return on_target


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--out", type=Path, default=Path("results/des-y1"))
    parser.add_argument("--paper", action="store_true")
    sys.exit(not main(parser.parse_args()))
