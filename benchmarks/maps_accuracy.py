"""Checks the maps' mean spectrum, skewness and variance, and the built-in footprint, at full size.

    python benchmarks/maps_accuracy.py [CASE...] [--out FOLDER]

Each case is a maps job in its own folder, which a second call reuses. The exit status is 1 if a check fails.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from cmabc_analysis.maps.covariance_check import MapSet
from cmabc_analysis.maps.scatter import CONSISTENT, NOT_CONSISTENT, variance_error, verdict
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.maps.mask_file import MaskFile
from cmabc_hpc.sky.footprint import F_SKY, euclid_footprint
from maps_support import check, job
from public_data import PUBLIC_DATA

REAL_FOOTPRINT = PUBLIC_DATA / "euclid" / "footprint_nside128_galactic.fits"

CASES = {
    "lognormal-euclid": {"count": 1000},
    "lognormal-full-sky": {"count": 200, "mask": "none", "ell_min": 2, "bands": 32},
    "gaussian-euclid": {"count": 1000, "field": "gaussian"},
    "gaussian-full-sky": {"count": 4000, "field": "gaussian", "mask": "none", "nside": 64},
    "lognormal-real-mask": {"count": 400, "mask": REAL_FOOTPRINT, "nside": 128, "bands": 4},
}


def check_every_multipole(result):
    """On the full sky no band need hide a bias near the band limit."""
    setup = result.arrays("maps")
    spectra = np.array([row["masked_spectrum"] for row in result.rows("maps", ["masked_spectrum"])])
    ratios = (spectra[:, 2:] - setup["noise_bias"]) / setup["spectrum"][2 : spectra.shape[1]]
    bias, error = ratios.mean(axis=0) - 1, ratios.std(axis=0, ddof=1) / np.sqrt(len(ratios))
    return check(
        np.all(np.abs(bias) < np.maximum(0.01, 4 * error)),
        f"single multipoles: chi-square {np.sum((bias / error) ** 2):.0f} for {len(bias)}; "
        f"the last 16 are off by {bias[-16:].mean():.2%}",
    )


def check_maps(result, settings):
    maps = MapSet.read(result)
    rows = maps.bands()
    bias, error = (np.array([row[key] for row in rows]) for key in ("mean_ratio", "mean_error"))
    bias = np.abs(bias - 1)
    full_sky = settings.get("mask") == "none"
    allowed = np.maximum(0.01, 3 * error) if full_sky else 0.02
    worst = bias.argmax()
    yield check(
        np.all(bias < allowed), f"worst mean band power: off by {bias[worst]:.2%} +- {error[worst]:.2%}"
    )
    if full_sky:
        yield check_every_multipole(result)
    skewness, spread = maps.skewness()
    expected = maps.setup["skewness"]
    yield check(
        abs(skewness - expected) < 3 * spread, f"skewness {skewness:.4f} +- {spread:.4f} for {expected:.4f}"
    )
    if settings.get("field") != "gaussian":
        return
    prediction = "knox" if full_sky else "gaussian"
    ratios = maps.powers.var(axis=0, ddof=1) / maps.setup[f"variance_{prediction}"]
    for factor, wanted in ((1, CONSISTENT), (2, NOT_CONSISTENT), (0.5, NOT_CONSISTENT)):
        pairs = zip(ratios / factor, variance_error(maps.powers), strict=True)
        found = {verdict(ratio, relative, len(maps)) for ratio, relative in pairs}
        text = f"variance / ({factor} x {prediction}) = {ratios.mean() / factor:.3f} on average: {found}"
        yield check(found == {wanted}, text)


def check_footprint():
    for nside in (16, 128, 512):
        f_sky = euclid_footprint(nside).mean(dtype=float)
        yield check(abs(f_sky / F_SKY - 1) < 0.005, f"f_sky = {f_sky:.5f} at nside {nside}")
    if REAL_FOOTPRINT.exists():
        real = MaskFile.open(InputFile.find("mask", str(REAL_FOOTPRINT), Path())).read(128) > 0
        ours = euclid_footprint(128) > 0
        overlap = (real & ours).sum() / (real | ours).sum()
        yield check(overlap >= 0.86, f"intersection over union with the real footprint: {overlap:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--out", type=Path, default=Path("results/maps-accuracy"))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    outcomes = list(check_footprint())
    for name in arguments.cases:
        if CASES[name].get("mask") == REAL_FOOTPRINT and not REAL_FOOTPRINT.exists():
            print(f"{name} is skipped: CMABC_PUBLIC_DATA must name the folder of public data.")
            continue
        settings = [f"maps.{key}={value}" for key, value in CASES[name].items()]
        outcomes += check_maps(job("maps", out=arguments.out / name, settings=settings), CASES[name])
    return int(not all(outcomes))


if __name__ == "__main__":
    sys.exit(main())
