"""Draws the result of xipm.toml: python plot.py [FOLDER]"""

import sys

import matplotlib.pyplot as plt

from cmabc_analysis import open_result
from cmabc_hpc import Posterior

BLUE = "#0072B2"
folder = sys.argv[1] if len(sys.argv) > 1 else "results/kids1000-xipm"
exact = Posterior.load(folder, method="likelihood")
runs = open_result(folder).runs(method="abc-calibrated")
sets = [Posterior.load(folder, method="abc-calibrated", replicate=run.replicate) for run in runs]


def contours(posterior):
    """Return the arguments of `contour` for the 95% and 68% regions."""
    density = posterior.joint("Omega_m", "S8").to_getdist().get2DDensity("Omega_m", "S8")
    return density.x, density.y, density.P, [*density.getContourLevels([0.95, 0.68]), 2]


figure, (plane, side) = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
plane.contourf(*contours(sets[0]), colors=["#BFDCEC", "#66AAD1"])
plane.contour(*contours(exact), colors="black", linewidths=1)
plane.fill([], [], color="#66AAD1", label=f"{runs[0].n_s} simulations (set 1)")
plane.plot([], [], color="black", linewidth=1, label="Whole covariance")
plane.legend(frameon=False, loc="lower center", ncols=2, fontsize=9, columnspacing=1)
plane.set(xlabel=r"$\Omega_\mathrm{m}$", ylabel="$S_8$", xlim=(0.07, 0.57), ylim=(0.67, 0.84))
plane.set_title(r"KiDS-1000 $\xi_\pm$: 68% and 95% regions", fontsize=10)

side.axhspan(*exact.interval("S8"), color="0.88")
side.axhline(exact.median("S8"), color="black", linewidth=1)
for number, posterior in enumerate(sets, 1):
    side.plot([number] * 2, posterior.interval("S8"), color=BLUE)
    side.plot(number, posterior.median("S8"), "o", color=BLUE, markersize=3.5)
side.set(xlabel=f"Set of {runs[0].n_s} simulations", xticks=[1, *range(5, len(sets) + 1, 5)])
side.set_title("68% intervals, over that of the whole covariance", fontsize=10)

credit = (
    "Data: KiDS-1000 (Asgari et al. 2021). The simulations are draws from the team's published covariance."
)
figure.supxlabel(credit, fontsize=8, color="0.35")
figure.savefig("kids1000.png", dpi=120)
