"""Compares the Gaussian covariance of each released data vector with the team's own.

    python benchmarks/survey_guide.py

The spectra are pyccl's. The last column is what the guide costs: the error of S8, with Omega_m and A_IA free, from
a fit weighted by the Gaussian covariance, over that from one weighted by the team's. The exit status is 1 if it is
above 1.05. The files are read from $CMABC_PUBLIC_DATA; their credits are in docs/validation.md.
"""

import sys
import time

import numpy as np
import pyccl

from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.inputs.load import load_data
from cmabc_hpc.inputs.surveys.binning import make_binning
from cmabc_hpc.inputs.surveys.shape_noise import survey_depth
from cmabc_hpc.theory.covariance.gaussian import gaussian_covariance
from public_data import PUBLIC_DATA

JOINT = "des_y3/xipm_and_kids_cosebis.fits"
KIDS = {"theta_range": [0.5, 300]}
VECTORS = {
    "KiDS-1000 band powers": ("kids1000/bandpowers.fits", 777.4, KIDS),
    "KiDS-1000 COSEBIs": ("kids1000/cosebis.fits", 777.4, KIDS | {"cuts": {"cosebis": [1, 5]}}),
    "KiDS-1000 xi+-": ("kids1000/xipm.fits", 777.4, KIDS | {"cuts": {"xim": [4, 300]}}),
    "KiDS-Legacy COSEBIs": ("kids_legacy/cosebis.fits", 967.4, {"theta_range": [2, 300]}),
    "DES Y3 xi+-": (JOINT, 4143, {"statistics": ["xip", "xim"], "cuts": {"xim": [30, 250]}}),
}
STEPS = ({"s8": 0.8}, {"omega_m": 0.33}, {"alignments": 0.6})


def shear_spectra(redshifts, ell, s8=0.78, omega_m=0.3, alignments=0.4):
    cosmology = pyccl.Cosmology(
        Omega_c=omega_m - 0.049,
        Omega_b=0.049,
        h=0.7,
        n_s=0.96,
        sigma8=s8 / np.sqrt(omega_m / 0.3),
        transfer_function="eisenstein_hu",
    )
    z = np.linspace(0.001, 3, 300)
    tracers = [
        pyccl.WeakLensingTracer(
            cosmology, dndz=(z, np.interp(z, redshifts.z, row)), ia_bias=(z, 0 * z + alignments)
        )
        for row in redshifts.density
    ]
    spectra = np.empty((len(tracers), len(tracers), len(ell)))
    for a, b in zip(*np.triu_indices(len(tracers)), strict=True):
        spectra[a, b] = spectra[b, a] = pyccl.angular_cl(
            cosmology, tracers[a], tracers[b], ell, limber_integration_method="spline"
        )
    return spectra


def error_of_s8(slopes, weighting, truth):
    weighted = np.linalg.solve(weighting, slopes)
    estimator = np.linalg.solve(slopes.T @ weighted, weighted.T)[0]
    return np.sqrt(estimator @ truth @ estimator)


def compare(name, file, area, keys):
    tables = {
        "model": {"kind": "affine"},
        "parameters": {"a": {"min": 0, "max": 1}},
        "survey": {"area": area},
    }
    study = study_from_table(tables | {"data": {"observed": str(PUBLIC_DATA / file), **keys}})
    data = load_data(study)
    bins, published = len(data.redshifts.density), data.published.values
    start = time.process_time()
    binning = make_binning(study.survey, data, bins)
    window_seconds = time.process_time() - start
    noise, f_sky = survey_depth(study, data, np.full(bins, 1 / bins))
    spectra = shear_spectra(data.redshifts, binning.ell)
    for _ in range(2):  # The first call also tabulates the sums over modes.
        start = time.process_time()
        ours = gaussian_covariance(spectra, binning, noise=noise, f_sky=f_sky, convention="knox").values
        seconds = time.process_time() - start
    changes = np.array([shear_spectra(data.redshifts, binning.ell, **step) - spectra for step in STEPS])
    slopes = (changes @ binning.windows.T)[:, *binning.pairs.T, binning.band].T
    cost = error_of_s8(slopes, ours, published) / error_of_s8(slopes, published, published)
    low, median, high = np.quantile(ours.diagonal() / published.diagonal(), [0, 0.5, 1])
    print(
        f"{name:22} windows {window_seconds * 1e3:3.0f} ms, covariance {seconds * 1e3:2.0f} ms; variances "
        f"{median:.2f} ({low:.2f} to {high:.2f}) of the team's; error of S8 x {cost:.3f}"
    )
    return cost


def main():
    if not (PUBLIC_DATA / JOINT).exists():
        return "The surveys' files are absent; CMABC_PUBLIC_DATA names the folder that holds them."
    return int(max(compare(name, *vector) for name, vector in VECTORS.items()) > 1.05)


if __name__ == "__main__":
    sys.exit(main())
