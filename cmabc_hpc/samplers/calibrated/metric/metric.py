"""The weighting of the data: the guide, corrected by the simulations, and their noise as such weights see it."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.corrections import Correction, learn_correction
from cmabc_hpc.samplers.calibrated.metric.folds import fold_edges
from cmabc_hpc.samplers.calibrated.metric.shrinkage import Shrinkage, best_shrinkage
from cmabc_hpc.stats.covariances import Covariance

#: What a correction must gain in 2 ln(likelihood). It is the best of many, and a marginal one costs coverage.
_CORRECTION_GAIN = 20.0

#: The sample covariance's weight, unless another is clearly better. It gains a wrong guide a few per cent.
_USUAL_WEIGHT = 1 / 3

#: With fewer rows the usual weight is zero: it would gain almost no width, and the guide alone is exact.
_FEWEST_FOR_USUAL = 7

#: So many simulations measure the noise along any one direction to 10%, which is all that `probes` are for.
_MOST_PROBES = 48


#: Up to so many rows, each is measured with weights that are fitted without its fold. Variances that are learnt
#: point by point understate the noise of their own simulations by 2 / nu in SD, which is then under 1%.
_MOST_REFITTED = 256


def contrasts(simulations: Array) -> Array:
    """Return n_s - 1 independent rows of zero mean with the simulations' covariance (a Householder reflection)."""
    centred = simulations - simulations.mean(axis=0)
    return centred[1:] - centred[0] / (1 + np.sqrt(len(centred)))


class Metric:
    """Whitens by T: the guide, then a `Correction`, then shrinkage toward the sample covariance, then one scale.

    Parameters
    ----------
    noise
        (nu, p) independent draws of zero mean.
    signal, starts
        The simulations' mean and the marks of the blocks, from which smooth variances are learnt.
    learns
        Without it, T is the guide times one number.
    """

    def __init__(
        self, guide: Covariance, noise: Array, signal: Array, starts: Array, *, learns: bool
    ) -> None:
        self.nu, size = noise.shape
        self._guide, self._noise = guide, guide.whiten(noise)
        self._correction: Correction | None = None
        self._shrinkage = Shrinkage(np.zeros(1), np.zeros(1))
        if learns and self.nu > 1 and size > 1 and self._noise.any():
            self._learn(signal / np.sqrt(guide.variances), starts)
        self._is_refitted = self.nu <= _MOST_REFITTED and bool(
            self._correction or np.ptp(self._shrinkage.kappas)
        )
        self._held_out = self._corrected(self._noise)
        if self._is_refitted:
            self._held_out = np.vstack(
                [
                    self._corrected(part, fit)
                    for fit, part in enumerate(np.split(self._noise, fold_edges(self.nu)[1:-1]))
                ]
            )
        self._variance = float(np.mean(self._held_out**2)) or 1.0
        self._scale = np.sqrt(self._variance * self._shrinkage.inflation)

    def _learn(self, signal: Array, starts: Array) -> None:
        usual = _USUAL_WEIGHT * (self.nu >= _FEWEST_FOR_USUAL)
        self._shrinkage = plain = best_shrinkage(self._noise, usual)
        if not (learnt := learn_correction(self._noise, signal, starts)):
            return
        (deviations, correlations), gains = learnt
        shrinkage = best_shrinkage(learnt[0].whiten(self._noise), usual)
        # One mode that moves many points together also looks like a correlation of neighbours.
        wins = gains + shrinkage.gains > plain.gains + _CORRECTION_GAIN
        if not wins.any():
            return
        self._correction = Correction(deviations ** wins[:, None], correlations * wins[:, None])
        kappas = np.where(wins, shrinkage.kappas, plain.kappas)
        self._shrinkage = (shrinkage if wins[-1] else plain)._replace(kappas=kappas)

    def _corrected(self, rows: Array, fit: int = -1) -> Array:
        return self._correction.whiten(rows, fit) if self._correction else rows

    def whiten(self, rows: Array) -> Array:
        """Map (n, p) rows with the covariance T to rows with the identity."""
        return self._shrinkage.whiten(self._corrected(self._guide.whiten(rows))) / self._scale

    def _own_white(self, count: int) -> tuple[Array, Array]:
        """The first simulations whitened by T, and the weight that T gives to each one's outer product."""
        white = self._shrinkage.whiten(self._corrected(self._noise[:count])) / self._scale
        return white, self._shrinkage.kappas[-1] * self._scale**2

    def probes(self) -> Array:
        """Return A, for which |A v|^2 estimates the variance of the noise along a whitened direction v."""
        white, kappa = self._own_white(_MOST_PROBES)
        return white / ((1 - kappa * np.sum(white**2, axis=1)) * np.sqrt(len(white)))[:, None]

    def held_out_errors(self, directions: Array) -> Array:
        """Return the (nu, k) amplitudes of `directions` in each simulation, fitted with weights made without it.

        Weights made with a simulation have learnt its noise, and would understate it. The (k, p) `directions`
        must be orthonormal once whitened.
        """
        if not self._is_refitted:
            white, kappa = self._own_white(self.nu)
            errors = white @ self.whiten(directions).T
            return errors / (1 - kappa * (np.sum(white**2, axis=1) - np.sum(errors**2, axis=1)))[:, None]
        size, rows = len(directions), np.vstack([self._guide.whiten(directions), self._noise])
        errors = np.empty((self.nu, size))
        edges = fold_edges(self.nu)
        for fit, kappa in enumerate(self._shrinkage.kappas[:-1]):
            held, white = np.arange(edges[fit], edges[fit + 1]), self._corrected(rows, fit)
            products = white @ white.T
            if kappa:
                kept = size + np.delete(np.arange(self.nu), held)
                others = products[kept]
                products -= others.T @ np.linalg.solve(np.eye(len(kept)) / kappa + others[:, kept], others)
            errors[held] = np.linalg.solve(products[:size, :size], products[:size, size + held]).T
        return errors

    def misfit(self, residual: Array) -> tuple[float, float]:
        """Return a residual's mean square over a simulation's, and the independent points in that ratio.

        The second is tr(C)^2 / tr(C^2) of the noise, erring low where the simulations can hardly tell.
        """
        white = self._corrected(self._guide.whiten(residual[None]))
        ratio, rows = float(np.mean(white**2)) / self._variance, self._held_out[:_MOST_PROBES]
        count, size = rows.shape
        gram = rows @ rows.T
        trace, squares = np.trace(gram) / count, np.vdot(gram, gram) / count**2
        if count < 3 or not trace:
            return ratio, min(size, 3)
        unbiased = count**2 / ((count - 1) * (count + 2)) * (squares - trace**2 / count)
        return ratio, float(np.clip(trace**2 / max(unbiased, 1e-300) * count / (count + 4), 1, size))
