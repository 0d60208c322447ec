"""The survey presets on their released files, and the teams' own parameter points."""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np

from cmabc_analysis import open_result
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

#: The presets with lenses, which the benchmarks probes_*.py measure.
LENS_FILES = dict.fromkeys(("des-y1", "des-y1-extended"), "des_y1_3x2pt/twopoint.fits")


def observed(preset):
    return f"data.observed={PUBLIC_DATA / (FILES | LENS_FILES)[preset]}"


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


def parse_arguments(description, **counts):
    """The arguments of a benchmark that runs jobs, and resumes them if it is interrupted."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("presets", nargs="*", metavar="PRESET", default=list(FILES), help=", ".join(FILES))
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("results/surveys"))
    for name, default in counts.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    return parser.parse_args()


def run_preset(preset, folder, *overrides, ranks=1, env=None):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    given = [observed(preset)] if preset in FILES | LENS_FILES else []
    settings = [f"--set={each}" for each in (*given, *overrides)]
    command = [*launcher, sys.executable, "-m", "cmabc_hpc", preset, "--out", folder, *settings]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=env)
    return open_result(folder)


def likelihood_run(preset, arguments):
    """Return the result with the whole published covariance, and its one run."""
    folder = arguments.out / f"{preset}-likelihood"
    result = run_preset(
        preset, folder, "study.methods=likelihood", "likelihood.effective=2000", ranks=arguments.ranks
    )
    return result, result.runs()[0]
