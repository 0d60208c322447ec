"""The share of a known distribution inside the contours that we draw from a sample of it, and inside GetDist's.

python benchmarks/contours.py
"""

import sys

import numpy as np
from getdist import MCSamples

from cmabc_analysis.posterior.getdist_samples import quietly
from cmabc_analysis.posterior.regions import SHARES, Regions

PARTICLES, TRIALS, FRESH = 800, 40, 5000
#: The prior's half-width, in units of the distribution's scale.
BOUND = 300.0
#: Chance takes one of the eight shares this many errors from its level in about one run of 2,000.
SIGMAS = 4


def draw(count: int, freedom: int, rng: np.random.Generator) -> np.ndarray:
    normal = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 2 * count)
    values = normal / np.sqrt(rng.chisquare(freedom, (2 * count, 1)) / freedom)
    return values[abs(values).max(axis=1) < BOUND][:count]


def shares(freedom: int, rng: np.random.Generator) -> np.ndarray:
    """Return (2, 2): ours and GetDist's, at each level."""
    values, fresh = draw(PARTICLES, freedom, rng), draw(FRESH, freedom, rng)
    regions = Regions(values, np.full(PARTICLES, 1 / PARTICLES), np.array([[-BOUND, BOUND]] * 2))
    with quietly():
        ranges = dict.fromkeys("xy", (-BOUND, BOUND))
        chain = MCSamples(samples=values, names=["x", "y"], ranges=ranges, sampler="uncorrelated")
        density = chain.get2DDensityGridData("x", "y", num_plot_contours=2)
    on_grid = ((fresh > [density.x[0], density.y[0]]) & (fresh < [density.x[-1], density.y[-1]])).all(axis=1)
    ours = regions.log_density_at(fresh)[:, None] > regions.levels()
    theirs = (density.Prob(*fresh.T) * on_grid)[:, None] > density.contours
    return np.array([ours.mean(axis=0), theirs.mean(axis=0)])


def main() -> bool:
    rng, holds = np.random.default_rng(1), True
    for n_s in (3, 4, 5, 10):
        found = np.array([shares(n_s - 2, rng) for _ in range(TRIALS)])
        (ours, theirs), error = found.mean(axis=0), found[:, 0].std(axis=0, ddof=1) / np.sqrt(TRIALS)
        holds &= bool(np.all(abs(ours - SHARES) < SIGMAS * error))
        print(f"n_s = {n_s}: ours {ours.round(3)} +- {error.round(3)}, GetDist {theirs.round(3)}", flush=True)
    return holds


if __name__ == "__main__":
    sys.exit(not main())
