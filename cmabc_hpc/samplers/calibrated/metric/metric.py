"""The weights of the data, and the noise as such weights see it.

The weights are the inverse of T, which stands in for the covariance. T starts as the guide. The examples of the
noise then teach it, in this order, its variances and the correlation of neighbours (`corrections`), the covariance
of smooth modes (`smooth_modes`), any other strong modes (`shrinkage`), and its scale. Known noise is added last.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.corrections import Correction, learn_correction
from cmabc_hpc.samplers.calibrated.metric.folds import fit_losses, pooled_examples
from cmabc_hpc.samplers.calibrated.metric.shrinkage import LowRank, Shrinkage, best_shrinkage
from cmabc_hpc.samplers.calibrated.metric.smooth_modes import SmoothFit, SmoothModes
from cmabc_hpc.stats.noise import NoisePart

#: What a correction must gain in 2 ln(likelihood). It is the best of many, and a marginal one costs coverage.
_CORRECTION_GAIN = 20.0

#: And what the smooth modes must gain. With a right guide they mostly lose, and there is only one candidate.
_SMOOTH_GAIN = 2.0

#: So many examples measure the noise along any one direction to 10%, which is all that `probes` are for.
_MOST_PROBES = 48

#: Up to so many examples, each is measured with weights that are fitted without its fold. Variances that are learnt
#: point by point understate the noise of their own simulations by 2 / nu in SD, which is then under 1%.
_MOST_REFITTED = 256

#: Where only known noise reaches a point, T has this share of its SD more, which keeps T invertible.
_FLOOR = 1e-3


class Guide(Protocol):
    """A rough covariance, of any scale."""

    @property
    def variances(self) -> Array:
        """Its (p,) diagonal."""

    def whiten(self, rows: Array) -> Array:
        """Map (n, p) rows with this covariance to rows with the identity, keeping neighbours together."""


class Learnt(NamedTuple):
    """What one fit has learnt beyond the guide. Each step may be absent."""

    correction: Correction | None = None
    smooth: SmoothFit | None = None
    shrinkage: LowRank = LowRank()

    def smoothed(self, rows: Array) -> Array:
        """Whiten (n, p) `rows`, which the guide has whitened, by all steps but the last."""
        white = self.correction.whiten(rows) if self.correction else rows
        return self.smooth.whiten(white) if self.smooth else white

    def whiten(self, rows: Array) -> Array:
        """Whiten them by all steps."""
        return self.shrinkage.whiten(self.smoothed(rows))


class HeldOut(NamedTuple):
    """The (m, k) amplitudes of directions in the examples, and the (fits, k, k) precision that each fit expects.

    The amplitudes' sum of squares is `Folds.total` times their covariance.
    """

    errors: Array
    precisions: Array


class Metric:
    """Whitens by T, and measures each example of the noise with weights that were made without it.

    Parameters
    ----------
    parts
        The terms of the noise. At least one is estimated.
    signal, starts
        The (p,) mean of the data and the marks of its blocks, which say what is smooth.
    learns
        Without it, T is the guide times one number, plus the known noise.

    Attributes
    ----------
    estimated, known
        The `parts` of each kind.
    folds
        How the rows of the estimated parts are held out.
    learnt
        The fit to all of those rows.
    """

    def __init__(
        self, guide: Guide, parts: Sequence[NoisePart], signal: Array, starts: Array, *, learns: bool
    ) -> None:
        self.estimated = [part for part in parts if not part.is_known]
        self.known = [part for part in parts if part.is_known]
        rows, self.folds = pooled_examples(self.estimated)
        self._guide, self._known_rows = guide, np.vstack([rows[:0], *(part.factor for part in self.known)])
        self._is_noisy = is_noisy = rows.any(axis=0) | ~self._known_rows.any(axis=0)
        self._floors = _FLOOR * np.linalg.norm(self._known_rows[:, ~is_noisy], axis=0)
        self._noise = self._guided(rows)

        self._correction: Correction | None = None
        self._smooth_modes: SmoothModes | None = None
        self._uses_smooth = np.zeros(len(self.folds) + 1, bool)
        self.learnt, self._held_out = Learnt(), self._noise
        self._shrinkage = Shrinkage(*np.zeros((2, len(self.folds) + 1)))
        learns = bool(learns and len(self.folds) > 1 and is_noisy.sum() > 1 and self._noise.any())
        self._is_refitted = learns and self.folds.total <= _MOST_REFITTED
        if learns:
            starts = np.diff(np.cumsum(starts)[is_noisy], prepend=0) > 0
            self._learn((signal / np.sqrt(guide.variances))[is_noisy], starts)

        self._variance = (
            float(np.vdot(self._held_out, self._held_out) / self.folds.total / is_noisy.sum()) or 1.0
        )
        self._scale = np.sqrt(self._variance * self._shrinkage.inflation)
        self._with_known = LowRank.of(self._before_known(self._known_rows))

    def _learn(self, signal: Array, starts: Array) -> None:
        noise, folds = self._noise, self.folds
        if learnt := learn_correction(noise, folds, signal, starts):
            (deviations, correlations), gains = learnt
            # One mode that moves many points together also looks like a correlation of neighbours.
            rivals = best_shrinkage(noise, folds).gains - best_shrinkage(learnt[0].whiten(noise), folds).gains
            if (wins := gains > rivals + _CORRECTION_GAIN).any():
                self._correction = Correction(deviations ** wins[:, None], correlations * wins[:, None])
        self._held_out = np.vstack([self._corrected(fit).smoothed(noise[rows]) for fit, rows in self._fits()])
        if self._is_refitted and (modes := SmoothModes.of_blocks(starts, folds.total)):
            self._try_smooth_modes(modes)
        whole = self._fitted(-1)
        self._shrinkage = best_shrinkage(whole.smoothed(noise), folds)
        self.learnt = whole._replace(shrinkage=self._shrinkage.whole)

    def _try_smooth_modes(self, modes: SmoothModes) -> None:
        """Let each fit use them if they predict the other folds better. A right guide then stays as it is."""
        folds, self._smooth_modes, self._uses_smooth[:] = self.folds, modes, True
        smoothed, log_determinants = np.empty_like(self._held_out), np.zeros((len(folds), 2))
        for fit, rows in self._fits():
            learnt = self._fitted(fit)
            assert learnt.smooth is not None
            smoothed[rows] = learnt.smoothed(self._noise[rows])
            log_determinants[fit, 1] = learnt.smooth.log_determinant
        squares = folds.sums(
            np.column_stack([np.sum(each**2, axis=1) for each in (self._held_out, smoothed)])
        )
        counts = folds.sums(folds.counts)[:, None]
        losses = fit_losses(counts * smoothed.shape[1], squares, counts * log_determinants)
        self._uses_smooth = losses[:, 1] < losses[:, 0] - _SMOOTH_GAIN
        is_smoothed = np.repeat(self._uses_smooth[:-1], np.diff(folds.edges))
        self._held_out[is_smoothed] = smoothed[is_smoothed]

    def _corrected(self, fit: int) -> Learnt:
        return Learnt(self._correction.of_fit(fit) if self._correction else None)

    def _fits(self) -> list[tuple[int, slice]]:
        """Each fit, and the rows that it measures."""
        return list(enumerate(self.folds)) if self._is_refitted else [(-1, slice(None))]

    def _used(self, fit: int) -> Array:
        """Marks the rows that a fit may learn from."""
        is_used = np.ones(len(self._noise), bool)
        if fit >= 0:
            is_used[self.folds.edges[fit] : self.folds.edges[fit + 1]] = False
        return is_used

    def _guided(self, rows: Array) -> Array:
        if not len(self._floors):
            return self._guide.whiten(rows)
        return self._guide.whiten(rows * self._is_noisy)[:, self._is_noisy]

    def _fitted(self, fit: int) -> Learnt:
        """A fit's correction and smooth modes."""
        learnt, is_used = self._corrected(fit), self._used(fit)
        if not self._smooth_modes or not self._uses_smooth[fit]:
            return learnt
        white = learnt.smoothed(self._noise[is_used])
        return learnt._replace(smooth=self._smooth_modes.fit(white, self.folds.counts[is_used].sum()))

    def _completed(self, white: Array, rows: Array | None = None) -> Array:
        """Put back the points that only known noise reaches. The examples, which have no `rows`, are zero there."""
        if not len(self._floors):
            return white
        whole = np.zeros((len(white), white.shape[1] + len(self._floors)))
        whole[:, self._is_noisy] = white
        if rows is not None:
            whole[:, ~self._is_noisy] = rows[:, ~self._is_noisy] / self._floors
        return whole

    def _before_known(self, rows: Array) -> Array:
        return self._completed(self.learnt.whiten(self._guided(rows)) / self._scale, rows)

    def whiten(self, rows: Array) -> Array:
        """Map (n, p) rows with the covariance T to rows with the identity."""
        return self._with_known.whiten(self._before_known(rows))

    def probe_rows(self) -> Array:
        """Return the indices of the rows that count most, which are all of them unless they are many."""
        return np.argsort(-self.folds.counts, kind="stable")[:_MOST_PROBES]

    def probes(self) -> Array:
        """Return A, for which |A v|^2 estimates the variance of the noise along a whitened direction v."""
        rows = self.probe_rows()
        white = self.learnt.shrinkage.whiten(self._held_out[rows])
        if kappa := self._shrinkage.kappas[-1]:
            own = self.learnt.whiten(self._noise[rows])
            white = white / (1 - kappa * np.sum(own**2, axis=1))[:, None]
        white = self._with_known.whiten(self._completed(white / self._scale))
        return white / np.sqrt(self.folds.counts[rows].sum())

    def held_out(self, directions: Array) -> HeldOut:
        """Fit the amplitudes of (k, p) `directions` to each example, with weights that were made without it.

        Weights made with a simulation have learnt its noise, and would understate it. The `directions` must be
        orthonormal once whitened.
        """
        precisions = np.tile(np.eye(len(directions)), (len(self.folds) + 1, 1, 1))
        if not self._is_refitted:
            shrunk = self.learnt.shrinkage.whiten(self._held_out) / self._scale
            white = self._with_known.whiten(self._completed(shrunk))
            errors = white @ self.whiten(directions).T
            # Taking one row out of the shrinkage is a change of rank one.
            rest = np.sum(white**2, axis=1) - np.sum(errors**2, axis=1)
            errors /= (1 - self._shrinkage.kappas[-1] * self._scale**2 * rest)[:, None]
            return HeldOut(errors, precisions)
        size, others = len(directions), np.vstack([directions, self._known_rows])
        guided, by_fold = self._guided(others), []
        for fit, rows in self._fits():
            learnt = self._fitted(fit)
            if kappa := self._shrinkage.kappas[fit]:
                learnt = learnt._replace(
                    shrinkage=LowRank.of(learnt.smoothed(self._noise[self._used(fit)]), kappa)
                )
            white = self._completed(learnt.whiten(guided) / self._scale, others)
            with_known = LowRank.of(white[size:])
            axes = with_known.whiten(white[:size])
            held = with_known.whiten(
                self._completed(learnt.shrinkage.whiten(self._held_out[rows]) / self._scale)
            )
            precisions[fit] = axes @ axes.T
            by_fold.append(np.linalg.solve(precisions[fit], axes @ held.T).T)
        return HeldOut(np.vstack(by_fold), precisions)

    def compared(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return (n, p) `rows`, the held-out examples and the known noise's factor, in one whitened space.

        It lacks the last shrinkage, for which the examples were not held out. In it the squares of the examples and
        of the factor add up to the covariance of the noise.
        """
        others, deviation = np.vstack([rows, self._known_rows]), np.sqrt(self._variance)
        white = self._completed(self.learnt.smoothed(self._guided(others)) / deviation, others)
        with_known = LowRank.of(white[len(rows) :])
        white, held = with_known.whiten(white), with_known.whiten(self._completed(self._held_out / deviation))
        return white[: len(rows)], held / np.sqrt(self.folds.total), white[len(rows) :]
