"""The lensing preset against the authors' spectra and pyccl's own integral, and the cost of its emulator.

CMABC_PUBLIC_DATA=FOLDER python benchmarks/lensing_accuracy.py
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from ccl_reference import paper_spectrum
from cmabc_hpc.app.study import load_study
from problem_support import ready_problem
from public_data import PUBLIC_DATA


def seconds_a_row(function, theta, repeats):
    start = time.process_time()
    for _ in range(repeats):
        function(theta)
    return (time.process_time() - start) / (repeats * len(theta))


def within(label, found, expected, limit):
    error = np.abs(found / expected - 1).max()
    print(f"{label}: largest relative difference {error:.1e} at {len(found)} points (limit {limit:g})")
    return error < limit


def main():
    start = time.process_time()
    with tempfile.TemporaryDirectory() as os.environ["CMABC_CACHE"]:
        model = ready_problem(load_study("lensing")).model
    print(f"built in {time.process_time() - start:.0f} CPU seconds.", *model.notes)

    rng = np.random.default_rng(1)
    near = model.parameters.fiducial + rng.uniform(-0.03, 0.03, (20, 2))
    # The edges are hardest, and above all the one at Omega_m = 1, where pyccl's halofit changes formula.
    edges = [(omega_m, sigma_8) for omega_m in (0.1, 0.9, 0.96, 0.985, 1) for sigma_8 in (0.2, 0.5, 0.9, 1.2)]
    anywhere = np.vstack([model.parameters.prior.draw(80, rng=rng), edges])
    exact_near, exact_anywhere = ([paper_spectrum(*row) for row in theta] for theta in (near, anywhere))
    passed = [
        within("direct calls and pyccl, near the truth", model.direct(near), exact_near, 1e-4),
        within("emulator and pyccl, near the truth", model.mean(near), exact_near, 1e-4),
        within("emulator and pyccl, over the prior", model.mean(anywhere), exact_anywhere, 2e-3),
    ]
    if files := sorted(PUBLIC_DATA.glob("authors/spectrum_*.txt")):
        theta = np.array([path.stem.split("_")[1:] for path in files], float)
        theirs = [np.loadtxt(path)[:, 1] for path in files]
        passed.append(within("emulator and the authors' nicaea", model.mean(theta), theirs, 0.01))
    else:
        print("skipped the authors' spectra: CMABC_PUBLIC_DATA does not hold them")

    block = np.repeat(near, 50, axis=0)
    print(f"a spectrum from the emulator: {1e6 * seconds_a_row(model.mean, block, 500):.2f} microseconds")
    print(f"from a direct call: {seconds_a_row(model.direct, anywhere[:20], 1):.3f} s")
    print(f"from pyccl alone: {seconds_a_row(lambda rows: paper_spectrum(*rows[0]), near[:1], 5):.3f} s")
    return all(passed)


if __name__ == "__main__":
    sys.exit(not main())
