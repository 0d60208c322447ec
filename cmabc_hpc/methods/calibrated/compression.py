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

#: The prior rules where it moves the data by less than the noise. Only so many such directions get a summary,
#: since each narrows the posterior little and makes a match several times rarer.
_MOST_RULED = 4

#: With this many simulations for each direction that the prior cuts into, chance correlations narrow the
#: other directions by under 3%, and the real ones are worth using.
_SIMULATIONS_A_CORRELATION = 50


def _secant_directions(fit: Fit, steps: Array, known: Array, misfit: Misfit, prior: Prior) -> Calling[Array]:
    """A derivative can vanish where a parameter still matters further off, as that of a square does at zero."""
    ends = np.concatenate([fit.theta + 3 * steps, fit.theta - 3 * steps]).clip(prior.lower, prior.upper)
    secants = np.nan_to_num(misfit((yield ends)) - fit.residual, posinf=0, neginf=0) / 4
    _, strengths, rows = np.linalg.svd(secants - secants @ known.T @ known, full_matrices=False)
    count = min(int((strengths > _WEAKEST).sum()), len(steps))
    if not len(known) and not strengths[0]:
        raise ModelError("the model does not change with its parameters. Check that it uses theta.")
    return rows[: count if len(known) else max(count, 1)]


def summary_basis(fit: Fit, misfit: Misfit, prior: Prior) -> Calling[tuple[Array, Array]]:
    """Return orthonormal columns that span the changes of the whitened model around the best fit.

    Also return their strengths, strongest first: the prior's width over the data's, in that direction.
    """
    directions, strengths, rows = np.linalg.svd(fit.jacobian * prior.scale[:, None], full_matrices=False)
    if (is_flat := strengths <= _WEAKEST).any():
        steps = directions[:, is_flat].T * prior.scale
        found = yield from _secant_directions(fit, steps, rows[~is_flat], misfit, prior)
        rows = np.concatenate([rows[~is_flat], found])
    count = min(len(rows), int((strengths > 1).sum()) + _MOST_RULED)
    return rows[:count].T, strengths[:count]


def _independent_groups(strengths: Array, nu: int) -> list[slice]:
    """The data's directions share one noise draw. Each that the prior cuts into has its own.

    Otherwise the prior would narrow the rest as well, through correlations that a few simulations only seem
    to show. The fewer they are, the heavier the tails, and the wider a prior that still cuts into them.
    """
    free = int((strengths > 2 + 6 / nu**2).sum())
    if nu >= _SIMULATIONS_A_CORRELATION * (len(strengths) - free):
        free = len(strengths)
    return [slice(0, free)] * bool(free) + [slice(index, index + 1) for index in range(free, len(strengths))]


class Compression:
    """The `count` summaries of model minus observation, in units of roughly their noise."""

    def __init__(
        self,
        metric: Metric,
        observation: Array,
        simulations: Array,
        best: Fit,
        basis: Array,
        strengths: Array,
    ) -> None:
        self.metric, self.observation, self.basis = metric, observation, basis
        self.nu, self.count = len(simulations) - 1, basis.shape[1]
        held_out = metric.held_out_noise(simulations, basis)
        # The units only shape the threshold. The floor gives one to directions that few simulations miss.
        floor = (0.01 + 0.1 * min(1, self.count / self.nu)) * np.vdot(held_out, held_out) / self.count + 1e-12
        self.units = np.zeros((self.count, self.count))
        self._noise_factors = []
        for group in _independent_groups(strengths, self.nu):
            factor = reduce_factor(held_out[:, group])
            covariance = factor.T @ factor + floor * np.eye(factor.shape[1])
            self.units[group, group] = np.linalg.inv(np.linalg.cholesky(covariance)).T
            self._noise_factors.append(factor @ self.units[group, group])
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
        groups = []
        for factor in self._noise_factors:
            scale = np.sqrt(self.nu / np.maximum(rng.chisquare(self.nu, (count, 1)), 1e-30))
            groups.append(rng.standard_normal((count, len(factor))) @ factor * scale)
        return np.hstack(groups)

    def leniency(self, noise: Array) -> Array:
        """The factor by which the threshold widens for noise far in the tails, where detail does not matter."""
        return np.maximum(1, np.sqrt(np.einsum("ij,ij->i", noise, noise) / self.count) / 3)

    @property
    def typical_length(self) -> float:
        """The median length of a vector of unit normal summaries (Wilson and Hilferty's approximation)."""
        return float(np.sqrt(self.count * (1 - 2 / (9 * self.count)) ** 3))
