"""Draws the figure of how-it-works.md, by plain rejection ABC: python docs/how_it_works.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy import stats

POINTS, SIMULATIONS, DRAWS = 40, 5, 4_000_000
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "0.55"
rng = np.random.default_rng(3)

# The data are in units of the fiducial spectrum, so the model is the amplitude at every point.
ell = np.geomspace(100, 3000, POINTS)
guide = 0.12**2 * 100 / ell
noise = rng.normal(0, np.sqrt(guide), (1 + SIMULATIONS, POINTS)) + rng.normal(0, 0.03, (1 + SIMULATIONS, 1))
observed, simulations = 1 + noise[0], 1 + noise[1:]

weights = (1 / guide) / (1 / guide).sum()
best, fits = weights @ observed, simulations @ weights
scatter = fits.std(ddof=1)

limits = best + 5.5 * scatter * np.array([-1, 1])
proposed = rng.uniform(*limits, DRAWS)
mocks = proposed + scatter * rng.standard_t(SIMULATIONS - 1, DRAWS)
kept = proposed[abs(mocks - best) < 0.05 * scatter]

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
left.semilogx(ell, simulations.T, color=GREY, linewidth=0.8)[0].set_label("simulations")
left.semilogx(ell, observed, "o", color=BLUE, markersize=3.5, label="observation")
left.set(title="1. Forty points, five simulations", xlabel=r"$\ell$", ylabel=r"$C_\ell$ / fiducial")
left.legend(frameon=False)

middle.axvspan(fits.mean() - scatter, fits.mean() + scatter, color="0.92")
middle.plot(fits, np.arange(SIMULATIONS), "o", color=GREY)
middle.plot(best, SIMULATIONS, "o", color=BLUE)
middle.set_yticks(range(SIMULATIONS + 1), [*(f"sim. {n + 1}" for n in range(SIMULATIONS)), "obs."])
middle.set(title="2. One number from each", xlabel="fitted amplitude", xlim=limits)
middle.text(
    fits.mean() - 1.2 * scatter, 2, "scatter of the\nsimulations", ha="right", va="center", color="0.35"
)

amplitudes = np.linspace(*limits, 300)
normal = stats.norm.pdf(amplitudes, best, scatter)
right.hist(kept, 55, density=True, color=BLUE, alpha=0.5, label="ABC with Student's t")
right.plot(amplitudes, normal, color=ORANGE, label="scatter taken as exact")
right.set(title="3. The posterior", xlabel="amplitude", xlim=limits, ylim=(0, 1.35 * normal.max()), yticks=[])
right.legend(frameon=False, loc="upper left")

path = Path(__file__).with_name("how-it-works.png")
figure.savefig(path, dpi=110)
Image.open(path).quantize(64).save(path)  # A palette makes the file four times smaller.
