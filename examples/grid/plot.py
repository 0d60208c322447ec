"""Draws the contour of the finished study, and says where its error bar comes from."""

from cmabc_hpc import Posterior

posterior = Posterior.load("results/study")
posterior.plot("Omega_m", "sigma_8", truths={"Omega_m": 0.3, "sigma_8": 0.8}).savefig("contour.png")
for part, share in posterior.noise_shares["S8"].items():
    print(f"{share:4.0%} of the variance of S8 comes from the {part}.")
