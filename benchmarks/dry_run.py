"""Compares what --dry-run says with what the job then takes, on one rank and with an empty cache.

    python benchmarks/dry_run.py [STUDY]...

The exit status is 1 if an estimate is off by more than a factor of 2 in memory or 3 in CPU time, or if the
job needs over twice the disk.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from public_data import PUBLIC_DATA

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"

MODEL = """
import time
import numpy as np
SHAPES = np.cos(np.outer(np.arange({free}), np.linspace(0, np.pi, {size})))
TABLE = np.ones({table})

def mean(theta):
    end = time.process_time() + {seconds}
    while time.process_time() < end:
        pass
    return theta @ SHAPES

def simulate(theta, rng):
    return mean(theta) + rng.normal(size={size})
"""


def own(size, free, *settings, guide="vector", simulations=10, seconds=0, table=0, key="function"):
    """Return a function that writes a study of a user's linear model, and gives its arguments."""

    def write(folder):
        rng, place = np.random.default_rng(1), np.arange(size)
        matrix = 0.1 ** np.abs(place[:, None] - place).clip(0, 30) if guide == "matrix" else np.ones(size)
        np.save(folder / "noise.npy", matrix)
        np.save(folder / "observed.npy", rng.normal(size=size))
        np.save(folder / "simulations.npy", rng.normal(size=(simulations, size)))
        (folder / "model.py").write_text(MODEL.format(size=size, free=free, seconds=seconds, table=table))
        noise = 'simulations = "simulations.npy"' if simulations else 'truth = "noise.npy"'
        lines = [
            f'model = {{kind = "python", {key} = "model.py:{"mean" if key == "function" else "simulate"}"}}',
            *(f"parameters.p{index} = {{min = -1, max = 1}}" for index in range(free)),
            'data.observed = "observed.npy"\ncovariance.guide = "noise.npy"',
            f"covariance.{noise}" if key == "function" else "",
        ]
        (folder / "study.toml").write_text("\n".join(lines))
        return ["study.toml", *settings]

    return write


def preset(name, *settings):
    return lambda folder: [str(name), *settings]


def survey(name, file, *settings):
    return preset(name, f"data.observed={PUBLIC_DATA / file}", *settings)


STUDIES = {
    "small": own(30, 2),
    "replicates": own(100, 3, "study.n_s=[3,10]", "study.replicates=100", simulations=0),
    "slow-model": own(30, 4, seconds=0.005),
    "large-model": own(30, 2, table=50_000_000),
    "matrix": own(2500, 2, guide="matrix"),
    "30-parameters": own(2500, 30, guide="matrix"),
    "long-vector": own(20_000, 5),
    "many-simulations": own(1000, 5, simulations=2000),
    "likelihood": own(1500, 8, "study.methods=likelihood", guide="matrix", simulations=0),
    "simulator": own(10, 2, key="simulator"),
    "affine": preset("affine", "study.replicates=2", "study.n_s=[5,755,3488]"),
    "fisher": preset("affine", "study.methods=fisher", "study.replicates=20", "study.n_s=[1622]"),
    "quadratic": preset("quadratic"),
    "lensing": preset("lensing"),
    "euclid": preset(EXAMPLES / "euclid" / "study.toml"),
    "euclid-13-bins": preset(EXAMPLES / "euclid" / "study.toml", "survey.bins=13", "survey.ell_count=32"),
    "kids1000": survey("kids1000-bandpowers", "kids1000/bandpowers.fits"),
    "des-y1": survey("des-y1", "des_y1_3x2pt/twopoint.fits"),
    "euclid-3x2pt": preset("euclid-3x2pt"),
    "maps": preset("maps", "maps.count=20"),
}

LIMITS = {"memory": 2, "time": 3}


def command(name, *settings):
    return [sys.executable, "-m", "cmabc_hpc", name, "--out", "out", *(f"--set={each}" for each in settings)]


def estimates(text):
    hours, minutes, seconds = map(int, re.search(r"Time: about (\d+):(\d+):(\d+)", text).groups())
    found = {"time": 3600 * hours + 60 * minutes + seconds}
    for name, size, unit in re.findall(r"(Memory|Disk): about ([\d.]+) ([MG])B", text):
        found[name.lower()] = float(size) * {"M": 1, "G": 1e3}[unit]
    return found


def compare(write, folder):
    """Return the estimated and the true seconds and megabytes."""
    line = command(*write(folder))
    options = {"cwd": folder, "env": os.environ | {"CMABC_CACHE": str(folder / "cache")}}
    said = subprocess.run([*line, "--dry-run"], check=True, capture_output=True, text=True, **options).stdout
    used = subprocess.run([sys.executable, "-c", MEASURE, *line], check=True, capture_output=True, **options)
    seconds, memory = map(float, used.stdout.split())
    disk = sum(path.stat().st_size for path in (folder / "out").rglob("*.h5")) / 1e6
    return estimates(said), {"time": seconds, "memory": memory, "disk": disk}


#: A process starts with its parent's peak memory as its own, so a small one in between measures the job.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    holds = True
    print(f"{'estimated / used':18}{'seconds':>16}{'memory, MB':>16}{'disk, MB':>16}")
    for name in parser.parse_args().studies:
        with tempfile.TemporaryDirectory() as folder:
            said, used = compare(STUDIES[name], Path(folder))
        is_near = all(1 / most <= said[key] / used[key] <= most for key, most in LIMITS.items())
        holds &= (is_right := is_near and used["disk"] <= 2 * said["disk"])
        cells = "".join(f"{f'{said[key]:.0f} / {used[key]:.1f}':>16}" for key in used)
        print(f"{name:18}{cells}{'' if is_right else '  off'}", flush=True)
    return int(not holds)


if __name__ == "__main__":
    sys.exit(main())
