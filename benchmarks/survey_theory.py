"""The `theory` command against the KiDS and DES teams' own vectors and chi-squares, and against pyccl's xi+-."""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np

from cmabc_hpc.app.cli.theory import write_theory
from cmabc_hpc.inputs.load import load_data
from public_data import PUBLIC_DATA
from survey_support import chi_square, survey_study, team_point

#: The test point of the joint likelihood in the CosmoSIS standard library, and its chi-square.
JOINT_POINT = {
    **{"omch2": 0.118130, "ombh2": 0.025939, "h": 0.766655, "n_spec": 0.900770, "S8": 0.756746},
    **{"m_nu": 0.077407, "log_T_AGN": 7.8, "m_1": 0, "m_2": 0, "m_3": 0, "m_4": 0},
}
JOINT_CHI_SQUARE = 398.8


def theory(preset, at, *overrides):
    study = survey_study(preset, *overrides)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        write_theory(study, at, Path(folder, "mean.txt"))
        return np.loadtxt(Path(folder, "mean.txt")), load_data(study)


def against_vector(preset, letter, name, *overrides):
    """Return delta chi^2 from the team's vector."""
    mean, data = theory(preset, team_point(letter)[0], *overrides)
    theirs = np.loadtxt(PUBLIC_DATA / "kids1000" / name)
    return chi_square(data.published, mean - (theirs if len(theirs) == len(mean) else theirs[data.kept]))


def against_data(preset, at, *overrides):
    mean, data = theory(preset, at, *overrides)
    return chi_square(data.published, mean - data.observed)


def against_pyccl():
    """Return delta chi^2 of KiDS-1000's xi+- from that of pyccl over CAMB, averaged over each bin."""
    import pyccl

    at, _ = team_point("c")
    mean, data = theory("kids1000-xipm", at)
    feedback = {"HMCode_A_baryon": at["A_bary"], "HMCode_eta_baryon": 0.98 - 0.12 * at["A_bary"]}
    omega_m = (at["omch2"] + at["ombh2"] + at["m_nu"] / 93.14) / at["h"] ** 2
    cosmology = pyccl.Cosmology(
        Omega_c=at["omch2"] / at["h"] ** 2,
        Omega_b=at["ombh2"] / at["h"] ** 2,
        h=at["h"],
        n_s=at["n_spec"],
        sigma8=at["S8"] / np.sqrt(omega_m / 0.3),
        m_nu=at["m_nu"],
        mass_split="single",
        matter_power_spectrum="camb",
        extra_parameters={"camb": {"halofit_version": "mead", "kmax": 20, **feedback}},
    )
    z = np.linspace(0, 5, 1001)
    tracers = [
        pyccl.WeakLensingTracer(
            cosmology,
            dndz=(z, np.interp(z - at[f"dz_{index + 1}"], data.redshifts.z, density, 0, 0)),
            ia_bias=(z, np.full(len(z), at["A_IA"])),
        )
        for index, density in enumerate(data.redshifts.density)
    ]
    ell, steps = np.geomspace(2, 1e5, 300), 40
    edges = np.geomspace(0.5, 300, 9 * steps + 1)
    angles, areas = np.sqrt(edges[1:] * edges[:-1]), np.diff(edges**2).reshape(9, steps)
    spectra = [
        pyccl.angular_cl(cosmology, tracers[a], tracers[b], ell) for a, b in np.transpose(np.triu_indices(5))
    ]
    fine = [
        pyccl.correlation(cosmology, ell=ell, C_ell=spectrum, theta=angles / 60, type=kind)
        for kind in ("GG+", "GG-")
        for spectrum in spectra
    ]
    theirs = (np.reshape(fine, (-1, 9, steps)) * areas).sum(axis=2) / areas.sum(axis=1)
    return chi_square(data.published, mean - theirs.ravel()[data.kept])


def main(overrides):
    rows = [
        (f"{preset} at {letter}: delta chi2", against_vector(preset, letter, name, *overrides), 0, limit)
        for preset, letter, name, limit in [
            ("kids1000-bandpowers", "a", "team_a_bandpowers.txt", 0.02),
            ("kids1000-cosebis", "a", "team_a_cosebis.txt", 0.02),
            ("kids1000-bandpowers", "b", "team_best_fit.txt", 0.02),
            ("kids1000-xipm", "c", "team_c_xipm.txt", 0.15),
        ]
    ]
    for statistic, letter, limit in [("xipm", "d", 1.5), ("cosebis", "e", 0.3), ("bandpowers", "f", 0.3)]:
        at, theirs = team_point(letter)
        ours = against_data(f"kids1000-{statistic}", at, *overrides)
        rows.append((f"kids1000-{statistic} at {letter}: chi2", ours, theirs, limit))
    rows.append(("des-kids: chi2", against_data("des-kids", JOINT_POINT, *overrides), JOINT_CHI_SQUARE, 0.3))
    rows.append(("kids1000-xipm and pyccl: delta chi2", against_pyccl(), 0, 0.05))
    for name, ours, theirs, limit in rows:
        print(f"{name:42} {ours:9.4f}   expected {theirs:g} +- {limit}")
    return any(not abs(ours - theirs) <= limit for _, ours, theirs, limit in rows)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
