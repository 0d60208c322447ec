"""Where the posterior will lie, roughly, so that nodes and checks can be put there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.models.lensing.emulation import Goal
from cmabc_hpc.stats.priors import Prior

#: The step of the derivatives, in prior SDs, and the most steps of the fit.
_STEP, _MOST_STEPS = 1e-4, 40

#: Stands for the residuals where the model has no value, so that the fit steps back.
_NO_VALUE = 1e12


@dataclass(frozen=True, eq=False)
class Laplace:
    """The Gaussian at the best fit, with the covariance of the Fisher matrix and the prior."""

    prior: Prior
    centre: Array
    covariance: Array

    @classmethod
    def of(cls, model: Callable[[Array], Array], goal: Goal) -> Laplace:
        """Fit `model`, which maps (n, d) parameters to (n, p) vectors, to the goal's target."""
        from scipy.optimize import least_squares

        prior, scale = goal.prior, goal.prior.scale

        def residuals(steps: Array) -> Array:
            """A flat prior counts as a normal one of the same width, which keeps every direction finite."""
            theta = goal.fiducial + steps * scale
            misfit = np.nan_to_num(goal.errors.whiten(model(theta) - goal.target), nan=_NO_VALUE)
            return np.hstack([misfit, steps])

        def slopes(steps: Array) -> Array:
            signs = np.where(goal.fiducial + steps * scale > prior.centre, -_STEP, _STEP)
            here, *beside = residuals(np.vstack([steps, steps + np.diag(signs)]))
            return (beside - here).T / signs

        bounds = (prior.lower - goal.fiducial) / scale, (prior.upper - goal.fiducial) / scale
        best = least_squares(
            lambda steps: residuals(steps[None])[0],
            0 * scale,
            slopes,
            bounds,
            ftol=1e-4,
            max_nfev=_MOST_STEPS,
        )
        root = np.linalg.inv(np.linalg.qr(best.jac, mode="r")) * scale[:, None]
        return cls(prior, goal.fiducial + best.x * scale, root @ root.T)

    def draw_sets(self, widths: Array, draws: int, shared: list[int], *, rng: np.random.Generator) -> Array:
        """Return (sets, draws, d) points within the prior. Those of one set agree in the columns `shared`.

        Each set is drawn so many times wider than this Gaussian as its entry of `widths` says.
        """
        order = [*shared, *(column for column in range(len(self.centre)) if column not in shared)]
        white = rng.standard_normal((len(widths), draws, len(order)))
        white[..., : len(shared)] = white[:, :1, : len(shared)]
        theta = np.empty_like(white)
        theta[..., order] = (
            widths[:, None, None] * white @ np.linalg.cholesky(self.covariance[np.ix_(order, order)]).T
        )
        # Folded back at the bounds, where cutting would pile them up.
        place = (theta + self.centre - self.prior.lower) / self.prior.width
        return self.prior.lower + self.prior.width * np.abs((place + 1) % 2 - 1)
