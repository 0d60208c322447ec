"""Compares a map's CPU time with healpy's two bare transforms, and its memory with the job's estimate.

    python benchmarks/maps_cost.py [--nside 256] [--repeats 20] [--mask euclid]

The bare transforms have the map's own band limits and start from coefficients that are drawn already. With
``--repeats 0`` one map is made, untimed against them. The exit status is 1 if a map costs more than 1.3 times
the transforms, or if the estimate of its memory is too low.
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
from cmabc_hpc.methods.maps.command import plan
from cmabc_hpc.methods.maps.prepare import make_sky, prepare_bands
from cmabc_hpc.sky.fields import draw_alm
from cmabc_hpc.sky.observe import measure_map
from cmabc_hpc.sky.pictures import example


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def bare(alm, nside):
    return healpy.map2alm(healpy.alm2map(alm, nside), lmax=2 * nside, iter=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nside", type=int, default=256)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--mask", default="euclid")
    arguments = parser.parse_args()
    study = load_study("lensing", [f"maps.nside={arguments.nside}", f"maps.mask={arguments.mask}"])

    set_up, sky = timed(make_sky, study)
    windows, (estimator, arrays) = timed(prepare_bands, study, sky)
    print(f"set-up: {set_up:.1f} s; windows: {windows:.1f} s; pictures: {timed(example, sky, 0)[0]:.1f} s")

    def band_powers(index):
        return estimator.measure(measure_map(sky, index)["masked_spectrum"])

    seconds, powers = timed(band_powers, 0)
    print(f"first map: {seconds:.2f} s; band powers / input: {(powers / arrays['input']).round(4)}")
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    estimate = plan(study).memory
    print(f"peak memory: {peak / 1e9:.2f} GB; the job's estimate: {estimate / 1e9:.2f} GB")

    ratio = 0
    if arguments.repeats:
        alm = draw_alm(sky.field.gaussian_spectrum, rng=np.random.default_rng(0))
        pairs = [
            (timed(band_powers, index)[0], timed(bare, alm, arguments.nside)[0])
            for index in range(arguments.repeats)
        ]
        ours, theirs = np.median(pairs, axis=0)
        ratio = ours / theirs
        print(f"a map: {ours:.3f} s; bare transforms: {theirs:.3f} s; ratio {ratio:.2f}")
    return int(ratio > 1.3 or peak > estimate)


if __name__ == "__main__":
    sys.exit(main())
