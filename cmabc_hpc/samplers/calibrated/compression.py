"""One summary for each direction that the data constrain, and the Student-t noise of those summaries."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.best_fit import Fit
from cmabc_hpc.samplers.calibrated.directions import STRONG, Directions
from cmabc_hpc.samplers.calibrated.metric import Metric
from cmabc_hpc.stats.covariances import reduce_factor

#: With this many simulations for each weak direction, chance correlations narrow the other directions by
#: under 3%, and the real ones are worth using.
_SIMULATIONS_A_CORRELATION = 50


def _independent_groups(directions: Directions, nu: int) -> list[slice]:
    """The strongest directions share one noise draw. Each that the prior cuts into has its own.

    Otherwise the prior would narrow the rest as well, through correlations that a few simulations only seem
    to show. The fewer they are, the heavier the tails, and the wider a prior that still cuts into them.
    """
    strengths = directions.strengths
    free = min(len(directions.solved), int((strengths > STRONG + 3 / nu**2).sum()))
    return [slice(0, free)] * bool(free) + [slice(index, index + 1) for index in range(free, len(strengths))]


def _inverse_root(factor: Array, floor: float) -> Array:
    return np.linalg.inv(np.linalg.cholesky(factor.T @ factor + floor * np.eye(factor.shape[1]))).T


class Compression:
    """The summaries of model minus observation, in units of roughly their noise.

    The first `matched` are those of the strong directions, and the threshold applies to them. A weak direction
    has noise of its own, with a known density, which weights a proposal more cheaply than a match would.
    """

    def __init__(
        self, metric: Metric, observation: Array, simulations: Array, best: Fit, directions: Directions
    ) -> None:
        self.metric, self.observation, self.basis = metric, observation, directions.basis
        self.nu, self.matched = len(simulations) - 1, len(directions.solved)
        size, count = self.basis.shape
        held_out = metric.held_out_noise(simulations, self.basis)
        variance = np.vdot(held_out, held_out) / count + 1e-12
        # Matched summaries' units only shape the threshold. The floor gives one to directions that few
        # simulations miss. A weak summary's unit is its t scale, kept from being tiny by chance.
        matched_floor = (0.01 + 0.1 * min(1, self.matched / self.nu)) * variance
        weak_floor = 0.01 * variance / self.nu**2
        self.units = np.zeros((count, count))
        self._noise_factors = []
        # Half the prior's range along each direction. The strongest has no stronger one to protect.
        self._reach = np.append(np.inf, np.sqrt(3) * directions.strengths[1:])[: self.matched]
        for group in _independent_groups(directions, self.nu):
            factor, is_matched = reduce_factor(held_out[:, group]), group.start < self.matched
            self.units[group, group] = _inverse_root(factor, matched_floor if is_matched else weak_floor)
            self._noise_factors += [factor] * is_matched
        if self.nu >= _SIMULATIONS_A_CORRELATION * (count - self.matched) > 0:
            self.units[:, self.matched :] = _inverse_root(held_out, weak_floor)[:, self.matched :]
        self._best_outside = float(best.residual @ best.residual - np.sum((best.residual @ self.basis) ** 2))
        self._variance = max(1.0, self._best_outside / max(1, size - count))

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
        groups = [np.empty((count, 0))]
        for factor in self._noise_factors:
            scale = np.sqrt(self.nu / np.maximum(rng.chisquare(self.nu, (count, 1)), 1e-30))
            groups.append(rng.standard_normal((count, len(factor))) @ factor * scale)
        noise = np.hstack(groups)
        # The prior would reject noise beyond its reach, and so trim the tails of the stronger directions too.
        # That direction alone takes another draw's value instead.
        other = np.roll(noise, 1, axis=0)
        is_swapped = (np.abs(noise) > self._reach) & (np.abs(other) <= self._reach)
        return np.where(is_swapped, other, noise) @ self.units[: self.matched, : self.matched]

    def weak_log_density(self, summaries: Array) -> Array:
        """Return the Student-t log density of the noise that the weak summaries would need, up to a constant."""
        return -(self.nu + 1) / 2 * np.log1p(summaries[:, self.matched :] ** 2 / self.nu).sum(axis=1)

    def leniency(self, noise: Array) -> Array:
        """The factor by which the threshold widens for noise far in the tails, where detail does not matter."""
        return np.maximum(1, np.sqrt(np.einsum("ij,ij->i", noise, noise) / max(self.matched, 1)) / 3)

    @property
    def typical_length(self) -> float:
        """The median length of unit normal matched summaries (Wilson and Hilferty's approximation)."""
        count = max(self.matched, 1)
        return float(np.sqrt(count * (1 - 2 / (9 * count)) ** 3))
