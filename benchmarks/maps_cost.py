"""Compares a map's CPU time with healpy's bare transforms, and its memory with the job's estimate.

    python benchmarks/maps_cost.py [--nside 256] [--repeats 20] [--mask euclid] [--set KEY=VALUE]...

For tomographic shear, give ``--set maps.observable=shear --set survey.bins=5``; to see what ducc0 gains, add
``--set maps.transforms=ducc0``. The bare transforms have the map's own band limits and start from
coefficients that are drawn already. With ``--repeats 0`` one map is made, untimed against them. The exit
status is 1 if a map costs more than 1.3 times the transforms, or if the estimate of its memory is too low.
"""

import argparse
import os
import resource
import sys
import time

os.environ.setdefault("OMP_NUM_THREADS", "1")

import healpy
import numpy as np

from cmabc_hpc.app.study import load_study
from cmabc_hpc.methods.maps.plan import plan
from cmabc_hpc.methods.maps.prepare import make_sky, prepare_bands
from cmabc_hpc.parallel.serial import SerialPool
from cmabc_hpc.sky.fields import band_limit
from cmabc_hpc.sky.observe import measure_map
from cmabc_hpc.sky.pictures import example


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def bare(alm, settings):
    """One bin's transforms. Log-normal shear needs the convergence on the pixels first."""
    nside, limit = settings.nside, band_limit(settings.nside)
    if settings.observable == "convergence":
        return healpy.map2alm(healpy.alm2map(alm, nside), lmax=2 * nside, iter=0)
    if settings.field == "lognormal":
        alm = healpy.map2alm(healpy.alm2map(alm, nside), lmax=limit, iter=0)
    return healpy.map2alm_spin(healpy.alm2map_spin([alm, np.zeros_like(alm)], nside, 2, limit), 2, 2 * nside)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nside", type=int, default=256)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--mask", default="euclid")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    keys = [f"maps.nside={arguments.nside}", f"maps.mask={arguments.mask}", *arguments.set]
    checked = plan(study := load_study("lensing", keys))

    set_up, (sky, signal) = timed(make_sky, study, checked.survey, SerialPool())
    windows, (estimator, arrays) = timed(prepare_bands, study, checked.survey, sky, signal)
    print(f"set-up: {set_up:.1f} s; windows: {windows:.1f} s; pictures: {timed(example, sky, 0)[0]:.1f} s")

    def band_powers(index):
        return estimator.measure(measure_map(sky, index)["masked_spectrum"])

    seconds, powers = timed(band_powers, 0)
    ratios = powers / arrays["input"]
    print(f"first map: {seconds:.2f} s; band powers / input: {ratios.min():.3f} to {ratios.max():.3f}")
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"peak memory: {peak / 1e9:.2f} GB; the job's estimate: {checked.memory / 1e9:.2f} GB")

    ratio = 0
    if arguments.repeats:
        alm = sky.gaussian_alms(0)[0]
        pairs = [
            (timed(band_powers, index)[0] if index else seconds, timed(bare, alm, study.maps)[0])
            for index in range(arguments.repeats)
        ]
        ours, theirs = np.median(pairs, axis=0) * (1, checked.survey.bins)
        ratio = ours / theirs
        print(f"a map: {ours:.3f} s; bare transforms: {theirs:.3f} s; ratio {ratio:.2f}")
    return int(ratio > 1.3 or peak > checked.memory)


if __name__ == "__main__":
    sys.exit(main())
