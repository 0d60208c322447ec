"""The six survey presets on their released files, and the teams' own parameter points."""

import numpy as np

from cmabc_hpc.app.study import load_study
from public_data import PUBLIC_DATA

JOINT_FILE = "des_y3/xipm_and_kids_cosebis.fits"

FILES = {
    "kids1000-bandpowers": "kids1000/bandpowers.fits",
    "kids1000-cosebis": "kids1000/cosebis.fits",
    "kids1000-xipm": "kids1000/xipm.fits",
    "kids-legacy": "kids_legacy/cosebis.fits",
    "des-y3": JOINT_FILE,
    "des-kids": JOINT_FILE,
}


def observed(preset):
    return f"data.observed={PUBLIC_DATA / FILES[preset]}"


def survey_study(preset, *overrides):
    return load_study(preset, [observed(preset), *overrides])


def team_point(letter):
    """Return the KiDS-1000 team's point under the presets' names, and its chi-square."""
    lines = (PUBLIC_DATA / "kids1000" / "team_points.txt").read_text().splitlines()
    rows = [line.split() for line in lines if not line.startswith("#")]
    values = {row[0]: float(row[1 + "abcdef".index(letter)]) for row in rows}
    values |= {"S8": values["S_8"], "n_spec": values["n_s"]}
    unused = ("S_8", "n_s", "sigma_8", "Omega_m", "eta_0", "chi2")
    return {name: value for name, value in values.items() if name not in unused}, values["chi2"]


def chi_square(covariance, residuals):
    return np.sum(covariance.whiten(residuals) ** 2, axis=-1)
