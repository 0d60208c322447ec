"""Where an iteration's parameters come from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.pmc.kernels import fit_kernel
from cmabc_hpc.samplers.pmc.kernels.base import Kernel
from cmabc_hpc.samplers.pmc.population import Population
from cmabc_hpc.samplers.pmc.settings import PmcSettings
from cmabc_hpc.stats.priors import Prior


class Proposal(NamedTuple):
    """The `kernel` mixture, with a `defensive` share of prior draws; the prior alone if there is no kernel."""

    prior: Prior
    kernel: Kernel | None = None
    defensive: float = 0.0

    @classmethod
    def after(
        cls, previous: Population | None, threshold: float, prior: Prior, settings: PmcSettings
    ) -> Proposal:
        """Return the proposal that follows the `previous` population. The first is the prior."""
        if previous is None:
            return cls(prior)
        return cls(prior, fit_kernel(settings.kernel, previous, threshold, prior), settings.defensive)

    def _draw_anywhere(self, count: int, rng: np.random.Generator) -> Array:
        if self.kernel is None:
            return self.prior.draw(count, rng=rng)
        theta = self.kernel.draw(count, rng=rng)
        if self.defensive:
            rows = rng.random(count) < self.defensive
            theta[rows] = self.prior.draw(int(rows.sum()), rng=rng)
        return theta

    def draw(self, count: int, *, rng: np.random.Generator) -> Array:
        """Return `count` points inside the prior.

        A point outside is dropped together with its parent. That divides the whole density by one constant,
        so the weights stay right; a second try from the same parent would not.
        """
        theta = self._draw_anywhere(count, rng)
        if self.prior.contains_all(theta):
            return theta
        theta, tried = theta[self.prior.contains(theta)], count
        while len(theta) < count:
            extra = min(2**16, 16 + int(1.2 * (count - len(theta)) * tried / (len(theta) + 1)))
            more = self._draw_anywhere(extra, rng)
            theta, tried = np.concatenate([theta, more[self.prior.contains(more)]]), tried + extra
        return theta[:count]

    def log_weights(self, theta: Array) -> Array:
        """Return ln(prior / proposal), up to a constant."""
        if self.kernel is None:
            return np.zeros(len(theta))
        if self.prior.is_uniform and not self.defensive:
            return -self.kernel.log_density(theta)
        log_ratio = self.kernel.log_density(theta) - self.prior.log_density(theta)
        if self.defensive:
            log_ratio = np.logaddexp(np.log1p(-self.defensive) + log_ratio, np.log(self.defensive))
        return -log_ratio
