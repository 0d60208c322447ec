"""Compares the spectra of one masked shear map of two bins, and the mask's mixing, with NaMaster's.

    python benchmarks/maps_namaster.py [--nside 128]

NaMaster (Alonso, Sanchez & Slosar 2019) is no dependency. Install it here, or anywhere with
``micromamba create -p DIR -c conda-forge namaster`` and set CMABC_NAMASTER_PYTHON to DIR/bin/python.
The exit status is 1 if a difference is above 0.1%, and 3 without NaMaster.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

TOLERANCE = 1e-3
#: NaMaster's order of the spectra of two spin-2 fields is EE, EB, BE, BB.
EE, BB = 0, 3


def reference(path):
    """Runs in NaMaster's interpreter, and replaces the file's maps with its spectra of them."""
    import pymaster

    given = dict(np.load(path))
    limit = given["spectra"].shape[1] - 1
    exact = {"n_iter": 0, "n_iter_mask": 0, "lmax": limit, "lmax_mask": 2 * limit, "masked_on_input": True}
    fields = [pymaster.NmtField(given["mask"], shear, **exact) for shear in given["shear"]]
    measured = [pymaster.compute_coupled_cell(fields[a], fields[b]) for a, b in ((0, 0), (0, 1), (1, 1))]
    workspace = pymaster.NmtWorkspace.from_fields(*fields, pymaster.NmtBin.from_lmax_linear(limit, 16))
    mixed = [workspace.couple_cell(np.outer([1, 0, 0, 0], spectrum)) for spectrum in given["spectra"]]
    np.savez(path, measured=measured, mixed=mixed)


def differences(nside, python):
    from cmabc_hpc.app.study import load_study
    from cmabc_hpc.methods.maps.plan import plan
    from cmabc_hpc.methods.maps.prepare import make_sky, prepare_bands
    from cmabc_hpc.parallel.serial import SerialPool
    from cmabc_hpc.sky.observe import measure_map, observed_maps

    study = load_study("lensing", ["survey.bins=2", "maps.observable=shear", f"maps.nside={nside}"])
    survey = plan(study).survey
    sky, signal = make_sky(study, survey, SerialPool())
    (estimator, setup), row = prepare_bands(study, survey, sky, signal), measure_map(sky, 0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "exchange.npz")
        shear = [components for components, _ in observed_maps(sky, 0, sky.transforms())]
        np.savez(path, mask=sky.mask.weights(), shear=shear, spectra=signal.spectra[np.triu_indices(2)])
        subprocess.run([python, __file__, "--reference", path], check=True)
        measured, mixed = (np.load(path)[name][..., : sky.highest_ell + 1] for name in ("measured", "mixed"))
    for name, mode, spectrum, mean in (
        ("EE", EE, row["masked_spectrum"], setup["input"]),
        ("BB", BB, row["masked_b_spectrum"], setup["b_input"]),
    ):
        yield (
            f"{name} of the map, at any multipole",
            np.abs(spectrum[:, 2:] / measured[:, mode, 2:] - 1).max(),
        )
        theirs = (estimator.weights * mixed[estimator.pair_row, mode]).sum(axis=1)
        yield (
            f"{name} that the windows predict, over EE, in any band",
            np.abs((mean - theirs) / setup["input"]).max(),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nside", type=int, default=128)
    parser.add_argument("--reference", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.reference:
        return reference(arguments.reference)
    python = os.environ.get("CMABC_NAMASTER_PYTHON", sys.executable)
    probe = "import importlib.util as found; raise SystemExit(not found.find_spec('pymaster'))"
    if subprocess.run([python, "-c", probe], check=False).returncode:
        print("NaMaster is absent: install it, or set CMABC_NAMASTER_PYTHON to a Python that has it.")
        return 3
    found = dict(differences(arguments.nside, python))
    for name, difference in found.items():
        print(f"{'ok    ' if difference < TOLERANCE else 'FAILED'} {name}: differs by up to {difference:.1e}")
    return int(not max(found.values()) < TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
