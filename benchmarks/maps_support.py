"""What the benchmarks of the maps share."""

import subprocess
import sys

from cmabc_analysis import open_result

EUCLID_STUDY = "maps-euclid"


def check(passed, text):
    print(f"{'ok    ' if passed else 'FAILED'} {text}", flush=True)
    return bool(passed)


def job(*words, out, settings):
    """Run a job, or finish it, and open its result."""
    keys = [word for setting in settings for word in ("--set", setting)]
    subprocess.run([sys.executable, "-m", "cmabc_hpc", *words, "--out", out, *keys], check=True)
    return open_result(out)
