"""Checks that a SACC copy of a survey gives the same posterior as its released twopoint file.

    python benchmarks/sacc_posterior.py [--out FOLDER] [--only NAME ...]

The copies are written without this project's readers. Two hold the KiDS-1000 band powers for the example's simple
model, with top-hat windows and with a weight at each whole ell; the others are for the presets. The exit status is
1 if a median or a half-width of S8 or A_IA moves by more than 3% of the half-width. The files are read from
$CMABC_PUBLIC_DATA; their credits are in docs/validation.md.
"""

import argparse
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import sacc
from astropy.io import fits

from cmabc_analysis import open_result, summarise
from public_data import PUBLIC_DATA

EXAMPLE = Path(__file__).resolve().parents[1] / "examples/kids1000/study.toml"
EDGES = np.geomspace(100, 1500, 9)

#: SACC's type, and its tag for ANG, of each table.
TYPES = {
    "PEEE": ("galaxy_shear_cl_ee", "ell"),
    "XIP": ("galaxy_shear_xi_plus", "theta"),
    "XIM": ("galaxy_shear_xi_minus", "theta"),
    "EN": ("galaxy_shear_cosebi_ee", "n"),
}


def top_hats():
    return [{"window": sacc.LogTopHatWindow(low, high)} for low, high in itertools.pairwise(EDGES)]


def tabulated():
    """Each whole ell has the share of ln(ell) that its unit cell takes up in the band, times ell^2."""
    ell = np.arange(2, 1502)[:, None]
    below, above = ((ell + side).clip(EDGES[:-1], EDGES[1:]) for side in (-0.5, 0.5))
    window = sacc.BandpowerWindow(ell[:, 0], ell**2 * np.log(above / below) / np.log(EDGES[1] / EDGES[0]))
    return [{"window": window, "window_ind": band} for band in range(8)]


def write_sacc(released, windows, path):
    file, rows = sacc.Sacc(), []
    with fits.open(released) as hdus:
        header = hdus["COVMAT"].header
        for key in header["NAME_*"]:
            if (name := header[key].upper()) not in TYPES:
                continue
            table, (kind, axis) = hdus[name].data, TYPES[name]
            sample = "source" if "NZ_SOURCE" in hdus else "kids" if name == "EN" else "des"
            sources = hdus["NZ_SOURCE" if sample == "source" else f"nz_source_{sample}"].data
            for number in range(1, len(sources.names) - 2):
                file.add_tracer("NZ", f"{sample}_{number}", sources["Z_MID"], sources[f"BIN{number}"])
            for row in table:
                tags = {axis: row["ANG"]} | (windows[row["ANGBIN"] - 1] if windows else {})
                if "ANGLEMIN" in table.names:
                    tags["window"] = sacc.TopHatWindow(row["ANGLEMIN"], row["ANGLEMAX"])
                tracers = f"{sample}_{row['BIN1']:.0f}", f"{sample}_{row['BIN2']:.0f}"
                file.add_data_point(kind, tracers, row["VALUE"], **tags)
            rows += list(header[key.replace("NAME", "STRT")] + np.arange(len(table)))
        file.add_covariance(np.array(hdus["COVMAT"].data[np.ix_(rows, rows)], float))
    (file.save_fits if path.suffix == ".fits" else file.save_hdf5)(str(path), overwrite=True)


def posterior(study, observed, out):
    command = [sys.executable, "-m", "cmabc_hpc", study, "--out", out, f"--set=data.observed={observed}"]
    if study == EXAMPLE:
        command += ["--set=data.quantity=band-power", "--set=study.replicates=10"]
    subprocess.run(command, check=True, capture_output=True)
    rows = {row["parameter"]: row for row in summarise(open_result(out))}
    return np.array([[rows[name]["median"], rows[name]["width68"]] for name in ("S8", "A_IA")])


def main():
    copies = {
        "top-hats.fits": (EXAMPLE, "kids1000/bandpowers.fits", top_hats()),
        "tabulated.hdf5": (EXAMPLE, "kids1000/bandpowers.fits", tabulated()),
        "bandpowers.fits": ("kids1000-bandpowers", "kids1000/bandpowers.fits", None),
        "xipm.hdf5": ("kids1000-xipm", "kids1000/xipm.fits", None),
        "cosebis.fits": ("kids1000-cosebis", "kids1000/cosebis.fits", None),
        "des-kids.fits": ("des-kids", "des_y3/xipm_and_kids_cosebis.fits", None),
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results/sacc-posterior"))
    parser.add_argument("--only", nargs="+", choices=copies, default=list(copies))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    worst = 0.0
    for name in arguments.only:
        study, file, windows = copies[name]
        released, copy = PUBLIC_DATA / file, arguments.out / name
        if not released.exists():
            return f"{file} is absent; CMABC_PUBLIC_DATA names the folder that holds it."
        if not copy.exists():
            write_sacc(released, windows, copy)
        expected = posterior(study, released, arguments.out / f"released-{Path(study).stem}")
        found = posterior(study, copy, copy.with_suffix(""))
        shift = np.abs((found - expected) / expected[:, 1:]).max()
        worst = max(worst, shift)
        print(
            f"{name:16} S8 = {found[0, 0]:.5f} +- {found[0, 1]:.5f}, A_IA = {found[1, 0]:.4f} +- "
            f"{found[1, 1]:.4f}; largest change {shift:.1e} of a half-width"
        )
    return int(worst > 0.03)


if __name__ == "__main__":
    sys.exit(main())
