"""The Euclid-like example (1,100 points, five free parameters, ten simulations) on an empty cache.

python benchmarks/lensing_euclid.py [RANKS] [KEY=VALUE]...
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from cmabc_analysis import open_result
from support import ROOT, run_job, summary

LIMIT_SECONDS = 15 * 60


def main(ranks, overrides):
    words = [word for override in overrides for word in ("--set", override)]
    with tempfile.TemporaryDirectory() as folder:
        out, start = Path(folder) / "result", time.monotonic()
        study_file = ROOT / "examples" / "euclid" / "study.toml"
        run_job(study_file, "--out", out, *words, ranks=ranks, env={"CMABC_CACHE": folder}, timeout=None)
        seconds, usage = time.monotonic() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        print(open_result(out).arrays("model")["note"])
        for row in summary(out):
            print(
                f"{row['parameter']}: {row['median']:.4f} +- {row['width68']:.4f}, truth {row['truth']:.4f},",
                f"{row['width68'] / row['cramer_rao']:.2f} times the Cramer-Rao bound,",
                f"coverage {row['coverage68']:.0%} and {row['coverage95']:.0%}",
            )
    print(f"{seconds:.0f} s (limit {LIMIT_SECONDS}), {usage.ru_utime + usage.ru_stime:.0f} CPU s,")
    print(f"{row['model_calls']:,.0f} model calls a run, {usage.ru_maxrss / 1024:.0f} MB on the largest rank")
    return seconds < LIMIT_SECONDS


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if len(sys.argv) > 1 else 3, sys.argv[2:]))
