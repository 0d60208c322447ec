"""Checks tomographic shear maps, and measures by how much the Gaussian covariance misses Euclid's error of S8.

    python benchmarks/maps_shear.py [CASE...] [--out FOLDER] [--set KEY=VALUE]...

Each case is a maps job in its own folder, which a second call reuses. ``--set maps.transforms=ducc0`` saves
time, and ``--set maps.nside=1024`` reaches smaller scales. The exit status is 1 if a check fails.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from cmabc_analysis.maps.covariance_check import MapSet
from cmabc_hpc.app.study import load_study
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.methods.maps.s8_error import derivatives, s8_estimator
from maps_support import EUCLID_STUDY, check, job

CASES = {
    "full-sky": [
        "survey.bins=3",
        "maps.field=gaussian",
        "maps.mask=none",
        "maps.nside=32",
        "maps.count=2000",
    ],
    "euclid-256": [],
}
#: A forecast frees more than the study's Omega_m and sigma_8: each one's range and truth.
MORE_PARAMETERS = {
    "h": (0.6, 0.85, 0.73),
    "n_spec": (0.85, 1.1, 0.96),
    "w0": (-2, -0.4, -1),
    "A_IA": (-5, 5, 0),
}


def check_means(maps):
    bias, error = (np.array([row[key] for row in maps.bands()]) for key in ("mean_ratio", "mean_error"))
    bias = np.abs(bias - 1)
    worst = bias.argmax()
    yield check(
        np.all(bias < np.maximum(0.01, 3 * error)),
        f"worst mean of {len(bias)} band powers: off by {bias[worst]:.2%} +- {error[worst]:.2%}",
    )
    pulls, leak = maps.b_mode_pulls(), np.abs(maps.setup["b_input"] / maps.setup["input"]).max()
    yield check(
        np.abs(pulls).max() < 4,
        f"B modes are within {np.abs(pulls).max():.1f} errors of the windows', which reach {leak:.1e} of EE",
    )


def check_knox(maps):
    knox, variances = maps.knox, np.diag(maps.knox)
    pulls = (np.cov(maps.powers, rowvar=False) - knox) / np.sqrt(
        (np.outer(variances, variances) + knox**2) / len(maps)
    )
    pulls = pulls[np.triu_indices(len(knox))]
    yield check(
        np.abs(pulls).max() < 4.5,
        f"{len(pulls)} covariances are {pulls.std():.2f} errors from Knox's, and at most {np.abs(pulls).max():.1f}",
    )
    ratio, error = maps.covariance_between_pairs()
    yield check(abs(ratio - 1) < 3 * error, f"blocks between pairs over Knox's: {ratio:.3f} +- {error:.3f}")


def print_s8(maps, settings):
    ranges = [
        f"parameters.{name}.{key}={value}"
        for name, values in MORE_PARAMETERS.items()
        for key, value in zip(("min", "max", "truth"), values, strict=True)
    ]
    study, setup = load_study(EUCLID_STUDY, [*settings, *ranges, "model.alignments=GI+II"]), maps.setup
    slopes, gradient = derivatives(study, Data(), setup["spectrum"])
    wider = s8_estimator(slopes, gradient, setup, study.parameters.prior)
    for label, s8 in (("Omega_m and sigma_8", maps.s8), (f"also {', '.join(MORE_PARAMETERS)}", wider)):
        ratio, error = MapSet(setup, maps.powers, None, s8=s8).s8_variance()
        factor = np.sqrt(ratio)
        print(
            f"{label} free: S8 +- {s8['error_knox']:.4f} from Knox, times {factor:.2f} +- {error / 2 / factor:.2f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--out", type=Path, default=Path("results/maps-shear"))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    outcomes = []
    for name in arguments.cases:
        settings = CASES[name] + arguments.set
        maps = MapSet.read(job("maps", EUCLID_STUDY, out=arguments.out / name, settings=settings))
        outcomes += check_means(maps)
        if name == "full-sky":
            outcomes += check_knox(maps)
        else:
            print_s8(maps, settings)
    return int(not all(outcomes))


if __name__ == "__main__":
    sys.exit(main())
