"""The 3x2pt model against the CosmoSIS standard library's vectors for DES Y1, and against pyccl's spectra."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.inputs.surveys.lensing import make_probes
from public_data import PUBLIC_DATA
from survey_support import chi_square
from survey_theory import theory

FOLDER = PUBLIC_DATA / "des_y1_3x2pt"

#: The parameters that only the full model has.
FULL = ("stretch", "alpha_mag", "A_2", "eta_2", "b_TA")
NO_MAGNIFICATION = {f"alpha_mag_{number}": 1 for number in range(1, 6)}

#: The library's vector, and how ours differs from the preset at that vector's point.
CASES = {
    **{name: ({}, []) for name in ("simple_A", "simple_B", "simple_C", "full_B", "full_C")},
    "full_B_no_magnification": (NO_MAGNIFICATION, []),
    "full_B_no_rsd": ({}, ["model.clustering=non-limber"]),
    "full_B_limber": ({}, ["model.clustering=limber"]),
    "full_B_nla": ({"A_2": 0, "b_TA": 0}, []),
    "full_B_no_stretch": ({"stretch_5": 1}, []),
}


def library_point(letter, *, is_full, amplitude="sigma_8"):
    """Return one of the library's points under the presets' names."""
    given = json.loads((FOLDER / "points.json").read_text())[letter]["parameters"]
    point = {}
    for name in given.keys() - {"omnuh2", "sigma_8", "A_s", *(() if is_full else FULL)} | {amplitude}:
        if isinstance(given[name], list):
            point |= {f"{name}_{number}": value for number, value in enumerate(given[name], 1)}
        else:
            point[name] = given[name]
    return point


def library_vector(name):
    header = (FOLDER / "theory.txt").read_text().partition("\n")[0].split()[1:]
    return np.loadtxt(FOLDER / "theory.txt", usecols=header.index(name))


def against_library(name, amplitude="sigma_8"):
    """Return delta chi^2 from the library's vector."""
    (model, letter, *_), (changes, overrides) = name.split("_"), CASES[name]
    at = library_point(letter, is_full=model == "full", amplitude=amplitude) | changes
    if amplitude != "sigma_8":
        overrides = [*overrides, "parameters.sigma_8=false"]
    mean, data = theory("des-y1-extended" if model == "full" else "des-y1", at, *overrides)
    return chi_square(data.published, mean - library_vector(name))


def against_pyccl(clustering="limber"):
    """Return the largest difference from pyccl's spectra, as a share of sqrt(C_aa C_bb), of two and two bins."""
    import pyccl

    ell, z = np.array([10.0, 30, 100, 180, 600, 2000]), np.linspace(0, 2.5, 1001)
    curves = [
        np.exp(-((z - mean) ** 2) / (2 * sd**2))
        for mean, sd in [(0.7, 0.15), (1.2, 0.2), (0.45, 0.06), (0.6, 0.08)]
    ]
    named = {"sigma_8": 0.8, "h": 0.7, "w0": -0.9, "wa": 0.2, "A_IA": 1.0, "b_1": 1.4, "b_2": 1.9}
    named |= {"alpha_mag_1": 0.5, "alpha_mag_2": 2.5}
    with tempfile.TemporaryDirectory() as folder:
        for name, own in (("nz", curves[:2]), ("lens_nz", curves[2:])):
            np.savetxt(Path(folder, name), np.column_stack([z, *own]))
        study = study_from_table(
            {
                "model": {"kind": "lensing", "alignment_constant": 0.013877, "clustering": clustering},
                "parameters": {"Omega_m": {"min": 0.2, "max": 0.4}}
                | {name: {"fixed": value} for name, value in named.items()},
                "data": {"statistics": ["cl_ggl"]},
                "survey": {name: str(Path(folder, name)) for name in ("nz", "lens_nz")},
            }
        )
        pairs = np.column_stack(np.triu_indices(4))
        ours = make_probes(study, None).spectra({"Omega_m": 0.3}, pairs, ell)

    cosmology = pyccl.Cosmology(
        Omega_c=0.251,
        Omega_b=0.049,
        h=0.7,
        n_s=0.96,
        sigma8=0.8,
        w0=-0.9,
        wa=0.2,
        transfer_function="eisenstein_hu",
    )
    tracers = [
        pyccl.WeakLensingTracer(cosmology, dndz=(z, curve), ia_bias=(z, 1 + 0 * z)) for curve in curves[:2]
    ]

    def counts(number, has_rsd):
        bias, slope = (
            (z, named[f"{name}_{number}"] / unit + 0 * z) for name, unit in (("b", 1), ("alpha_mag", 2.5))
        )
        return pyccl.NumberCountsTracer(
            cosmology, dndz=(z, curves[1 + number]), bias=bias, mag_bias=slope, has_rsd=has_rsd
        )

    tracers += [counts(number, has_rsd=False) for number in (1, 2)]
    theirs = np.array(
        [
            cosmology.angular_cl(tracers[a], tracers[b], ell, limber_integration_method="spline")
            for a, b in pairs
        ]
    )
    if clustering != "limber":
        lenses = {index: counts(index - 1, clustering.endswith("rsd")) for index in (2, 3)}
        for row in np.flatnonzero(pairs[:, 0] >= 2):
            theirs[row] = cosmology.angular_cl(
                *map(lenses.get, pairs[row]), ell, l_limber=200, fkem_Nchi=2048
            )
    autos = theirs[pairs[:, 0] == pairs[:, 1]]
    return np.abs((ours - theirs) / np.sqrt(autos[pairs].prod(axis=1))).max()


def main():
    # Points in the order of their letters share runs of CAMB.
    names = sorted(CASES, key=lambda name: name.split("_")[1])
    rows = [
        (f"{name}: delta chi2", against_library(name), 0.1 if "simple" in name else 0.3) for name in names
    ]
    rows.append(("simple_C from A_s: delta chi2", against_library("simple_C", "A_s"), 0.1))
    rows.append(("pyccl, Limber: share of the spectra", against_pyccl(), 1e-3))
    rows.append(("pyccl, non-Limber and RSD: share", against_pyccl("non-limber+rsd"), 1e-2))
    for name, found, limit in rows:
        print(f"{name:42} {found:9.4f}   limit {limit:g}")
    return any(not found <= limit for _, found, limit in rows)


if __name__ == "__main__":
    sys.exit(main())
