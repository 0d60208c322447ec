"""Analyses KiDS-1000's band powers in one command, with 20 shear maps in place of the released covariance.

    python benchmarks/maps_kids.py [--out FOLDER] [--set KEY=VALUE]...

The data are those of Asgari et al. (2021). ``--set maps.transforms=ducc0`` saves most of the time. The exit
status is 1 if the maps' variances or the posterior of S8 are far from those of the released covariance.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from cmabc_analysis import open_result, summarise
from cmabc_analysis.maps.covariance_check import MapSet
from cmabc_hpc.app.study import load_study
from cmabc_hpc.inputs.load import load_data
from maps_support import check, job
from public_data import PUBLIC_DATA

STUDY, DATA = "maps-kids1000", PUBLIC_DATA / "kids1000" / "bandpowers.fits"
#: The mean and standard deviation of S8 from the Gaussian likelihood with the released covariance.
S8, S8_ERROR = 0.752, 0.029


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results/maps-kids1000"))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    if not DATA.exists():
        print("Skipped: CMABC_PUBLIC_DATA must name the folder of public data.")
        return 0
    settings = [f"data.observed={DATA}", *arguments.set]
    (row,) = (
        row for row in summarise(job(STUDY, out=arguments.out, settings=settings)) if row["parameter"] == "S8"
    )
    maps = MapSet.read(open_result(f"{arguments.out}-maps"))
    released = load_data(load_study(STUDY, settings)).published.variances
    ratio, median, width = (
        np.median(maps.powers.var(axis=0, ddof=1) / released),
        row["median"],
        row["width68"],
    )
    outcomes = [
        check(abs(ratio - 1) < 0.2, f"median variance of {len(maps)} maps over the released: {ratio:.2f}"),
        check(abs(median - S8) < width, f"S8 = {median:.3f}, for {S8}"),
        check(abs(width / S8_ERROR - 1) < 0.35, f"half-width {width:.3f}, for {S8_ERROR}"),
    ]
    return int(not all(outcomes))


if __name__ == "__main__":
    sys.exit(main())
