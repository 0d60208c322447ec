"""Checks that the KiDS-1000 band powers give the same posterior from SACC as from the released FITS file.

    python benchmarks/sacc_posterior.py [--out FOLDER]

The SACC copies are written without this project's readers: one with top-hat windows, and one with a weight at
each whole ell. The exit status is 1 if a median or a half-width moves by more than 3% of the half-width.
The data (Asgari et al. 2021) are read from $CMABC_PUBLIC_DATA/kids1000/bandpowers.fits.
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

ROOT = Path(__file__).resolve().parents[1]
EDGES = np.geomspace(100, 1500, 9)


def top_hats():
    return [{"window": sacc.LogTopHatWindow(low, high)} for low, high in itertools.pairwise(EDGES)]


def tabulated():
    """Each whole ell has the share of ln(ell) that its unit cell takes up in the band, times ell^2."""
    ell = np.arange(2, 1502)[:, None]
    below, above = ((ell + side).clip(EDGES[:-1], EDGES[1:]) for side in (-0.5, 0.5))
    window = sacc.BandpowerWindow(ell[:, 0], ell**2 * np.log(above / below) / np.log(EDGES[1] / EDGES[0]))
    return [{"window": window, "window_ind": band} for band in range(8)]


def write_sacc(released, windows, path):
    file = sacc.Sacc()
    with fits.open(released) as hdus:
        sources = hdus["NZ_SOURCE"].data
        for number in range(1, 6):
            file.add_tracer("NZ", f"source_{number}", sources["Z_MID"], sources[f"BIN{number}"])
        for row in hdus["PeeE"].data:
            tracers = f"source_{row['BIN1']}", f"source_{row['BIN2']}"
            tags = windows[row["ANGBIN"] - 1]
            file.add_data_point("galaxy_shear_cl_ee", tracers, row["VALUE"], ell=row["ANG"], **tags)
        file.add_covariance(np.array(hdus["COVMAT"].data[80:, 80:], float))
    (file.save_fits if path.suffix == ".fits" else file.save_hdf5)(str(path), overwrite=True)


def posterior(observed, out):
    settings = [f"data.observed={observed}", "data.quantity=band-power", "study.replicates=10"]
    command = [sys.executable, "-m", "cmabc_hpc", ROOT / "examples/kids1000/study.toml", "--out", out]
    subprocess.run([*command, *(f"--set={setting}" for setting in settings)], check=True, capture_output=True)
    rows = {row["parameter"]: row for row in summarise(open_result(out))}
    return np.array([[rows[name]["median"], rows[name]["width68"]] for name in ("S8", "A_IA")])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results/sacc-posterior"))
    out = parser.parse_args().out
    released = PUBLIC_DATA / "kids1000/bandpowers.fits"
    if not released.exists():
        return "The KiDS-1000 file is absent; CMABC_PUBLIC_DATA names the folder that holds kids1000/."
    out.mkdir(parents=True, exist_ok=True)
    copies = {out / "top_hats.fits": top_hats(), out / "tabulated.hdf5": tabulated()}
    for path, windows in copies.items():
        if not path.exists():
            write_sacc(released, windows, path)
    results = {path: posterior(path, out / path.stem) for path in (released, *copies)}
    worst = 0.0
    for path, found in results.items():
        shift = np.abs((found - results[released]) / results[released][:, 1:]).max()
        worst = max(worst, shift)
        print(
            f"{path.name:16} S8 = {found[0, 0]:.5f} +- {found[0, 1]:.5f}, A_IA = {found[1, 0]:.4f} +- "
            f"{found[1, 1]:.4f}; largest change {shift:.1e} of a half-width"
        )
    return int(worst > 0.03)


if __name__ == "__main__":
    sys.exit(main())
