"""One summary for each direction that the data constrain, and the Student-t noise of those summaries."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.arrays import Array
from cmabc_hpc.covariances import reduce_factor
from cmabc_hpc.errors import ModelError
from cmabc_hpc.methods.calibrated.best_fit import Calling, Fit, Misfit
from cmabc_hpc.methods.calibrated.metric import Metric
from cmabc_hpc.priors import Prior

#: A direction in which the whole prior moves the data by less than this share of the noise gets no summary.
_WEAKEST = 0.25


def summary_basis(fit: Fit, misfit: Misfit, prior: Prior) -> Calling[Array]:
    """Return orthonormal columns that span the changes of the whitened model around the best fit."""
    directions, strengths, rows = np.linalg.svd(fit.jacobian * prior.scale[:, None], full_matrices=False)
    is_strong = strengths > _WEAKEST
    if is_strong.all():
        return rows.T
    # A derivative can vanish where a parameter still matters further off, as that of a square does at zero.
    steps = 3 * directions[:, ~is_strong].T * prior.scale
    ends = np.concatenate([fit.theta + steps, fit.theta - steps]).clip(prior.lower, prior.upper)
    secants = np.nan_to_num(misfit((yield ends)) - fit.residual, posinf=0, neginf=0) / 4
    strong = rows[is_strong]
    _, strengths, rows = np.linalg.svd(secants - secants @ strong.T @ strong, full_matrices=False)
    count = min(int((strengths > _WEAKEST).sum()), len(steps))
    if not len(strong) and not strengths[0]:
        raise ModelError("the model does not change with its parameters. Check that it uses theta.")
    return np.concatenate([strong, rows[: count if len(strong) else max(count, 1)]]).T


class Compression:
    """Summaries of model minus observation, in units of roughly their noise.

    Attributes
    ----------
    noise_factor
        F, with F'F the summaries' covariance as the simulations estimate it.
    """

    def __init__(
        self, metric: Metric, observation: Array, simulations: Array, basis: Array, best: Fit
    ) -> None:
        self.metric, self.observation, self.basis = metric, observation, basis
        self.nu, self.count = len(simulations) - 1, basis.shape[1]
        factor = reduce_factor(metric.held_out_noise(simulations, basis))
        covariance = factor.T @ factor
        # The units only shape the threshold. The floor gives one to directions that few simulations miss.
        floor = (0.01 + 0.1 * min(1, self.count / self.nu)) * np.trace(covariance) / self.count + 1e-12
        self.units = np.linalg.inv(np.linalg.cholesky(covariance + floor * np.eye(self.count))).T
        self.noise_factor = factor @ self.units
        self._best_outside = float(best.residual @ best.residual - np.sum((best.residual @ basis) ** 2))
        self._variance = max(1.0, self._best_outside / max(1, len(basis) - self.count))

    def project(self, white: Array) -> Array:
        return white @ self.basis @ self.units

    def __call__(self, means: Array) -> tuple[Array, Array]:
        """Return the summaries of each row, and a penalty for fitting the rest of the data grossly worse.

        The summaries of a non-linear model can match again far from any good fit. The penalty rules those
        places out, and is zero wherever the linearised model is anything like the real one.
        """
        white = self.metric.whiten(means - self.observation)
        along = white @ self.basis
        inside = np.einsum("ij,ij->i", along, along)
        worsening = np.einsum("ij,ij->i", white, white) - inside - self._best_outside
        return along @ self.units, np.maximum((worsening - 25 * inside) / self._variance - 100, 0)

    def noise(self, count: int, *, rng: np.random.Generator) -> Array:
        """Draw F'z / sqrt(chi2_nu / nu): the noise, given that its scale is known only from the simulations."""
        normal = rng.standard_normal((count, len(self.noise_factor))) @ self.noise_factor
        return normal * np.sqrt(self.nu / np.maximum(rng.chisquare(self.nu, (count, 1)), 1e-30))

    def leniency(self, noise: Array) -> Array:
        """The factor by which the threshold widens for noise far in the tails, where detail does not matter."""
        return np.maximum(1, np.sqrt(np.einsum("ij,ij->i", noise, noise) / self.count) / 3)

    @property
    def typical_length(self) -> float:
        """The median length of a vector of unit normal summaries (Wilson and Hilferty's approximation)."""
        return float(np.sqrt(self.count * (1 - 2 / (9 * self.count)) ** 3))
