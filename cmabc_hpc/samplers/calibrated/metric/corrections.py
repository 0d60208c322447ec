"""What the guide lacks, learnt from the simulations with few numbers: smooth variances and a neighbour correlation.

Every candidate is fitted once for each fold of the simulations, without that fold, and judged on it. A correction
is taken only if it predicts the held-out simulations clearly better than the guide alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.folds import CLEAR_GAIN, Folds, fit_losses, fit_sums

#: Keeps the filter invertible when neighbours are all but copies.
_HIGHEST_CORRELATION = 0.9995

#: A fold's variance is at least this share of the whole sample's, since counts can tie and give zero.
_LOWEST_SHARE = 1e-3

#: Each smoothing window is this many times narrower than the one before.
_NARROWING = 3


class Correction(NamedTuple):
    """(fits, p) standard deviations, and each point's correlation with the one before it.

    The last fit is to all simulations. Each of the others is made without one fold.
    """

    deviations: Array
    correlations: Array

    def of_fit(self, fit: int) -> Correction:
        """Return one fit alone."""
        return Correction(self.deviations[[fit]], self.correlations[[fit]])

    def whiten(self, rows: Array) -> Array:
        """Whiten (n, p) `rows` by the last fit."""
        white, correlations = rows / self.deviations[-1], self.correlations[-1]
        if correlations.any():
            white[:, 1:] -= correlations[1:] * white[:, :-1]
            white /= np.sqrt(1 - correlations**2)
        return white


class _Candidate(NamedTuple):
    """One row for each fit."""

    losses: Array
    log_variances: Array
    correlations: Array

    def challenged(self, other: _Candidate) -> _Candidate:
        """Let each fit take `other` where that is clearly better."""
        wins = other.losses < self.losses - CLEAR_GAIN
        if not wins.any():
            return self
        return _Candidate(*(np.where(wins, new.T, old.T).T for new, old in zip(other, self, strict=True)))


class _Sums:
    """Sums of squares and of neighbours' products: in each fold, and in the simulations that each fit may use."""

    def __init__(self, noise: Array, folds: Folds, starts: Array) -> None:
        self.starts, self.block, self.first = starts, np.cumsum(starts) - 1, np.flatnonzero(starts)
        self.lengths = np.diff(self.first, append=len(starts))
        self.counts, self.squares = folds.sums(folds.counts), folds.sums(noise**2)
        self.products = folds.sums(noise[:, 1:] * noise[:, :-1]) * ~starts[1:]
        self.used_counts, self.used_squares = fit_sums(self.counts), fit_sums(self.squares)
        self.used_products = fit_sums(self.products)

    @cached_property
    def log_variances(self) -> Array:
        whole = self.used_squares[-1]
        logs = np.log(np.maximum(self.used_squares[:, whole > 0], _LOWEST_SHARE * whole[whole > 0]))
        centred = np.zeros_like(self.used_squares)
        centred[:, whole > 0] = logs - logs.mean(axis=1, keepdims=True)
        return centred

    def _correlations(self, squares: Array, products: Array) -> Iterator[Array]:
        """Burg's estimate: none, one for all blocks, and one a block."""
        zero, is_linked = np.zeros((len(squares), 1)), ~self.starts
        above = np.hstack([zero, 2 * products])
        below = np.hstack([zero, squares[:, 1:] + squares[:, :-1]]) * is_linked
        yield 0 * above
        for first in [self.first[:1], self.first][: 1 + (len(self.first) > 1)]:
            ratio = np.add.reduceat(above, first, axis=1) / (np.add.reduceat(below, first, axis=1) + 1e-300)
            ratio = ratio.clip(-_HIGHEST_CORRELATION, _HIGHEST_CORRELATION)
            yield ratio[:, np.minimum(self.block, len(first) - 1)] * is_linked

    def judge(self, log_variances: Array) -> _Candidate:
        """Return these variances with the correlations that suit them, and -2 ln(likelihood) of held-out folds."""
        log_variances = log_variances - log_variances.mean(axis=1, keepdims=True)
        weights = np.exp(-log_variances)
        pair_weights = np.sqrt(weights[:, 1:] * weights[:, :-1])
        squares, products = self.squares * weights[:-1], self.products * pair_weights[:-1]
        candidates = []
        for rho in self._correlations(self.used_squares * weights, self.used_products * pair_weights):
            linked = rho[:-1, 1:]
            left = 1 - linked**2
            misses = (squares[:, 1:] - 2 * linked * products + linked**2 * squares[:, :-1]) / left
            losses = self.losses(squares[:, 0] + misses.sum(axis=1), np.log(left).sum(axis=1))
            candidates.append(_Candidate(losses, log_variances, rho))
        return reduce(_Candidate.challenged, candidates)

    def losses(self, squares: Array, log_determinants: Array | float) -> Array:
        return fit_losses(self.counts * len(self.starts), squares, self.counts * log_determinants)

    def trends(self, signal: Array) -> Iterator[Array]:
        """Fits of the log variances to the signal's size, the place in the block, and the block."""
        size = len(self.starts)
        place = (np.arange(size) - self.first[self.block] + 0.5) / self.lengths[self.block] - 0.5
        level = [np.ones(size)]
        loudness = [np.log(np.abs(signal))] if np.all(signal) else []
        designs = [[*level, place], [*level, *loudness, place, place**2]]
        if loudness:
            designs.insert(0, level + loudness)
        for design in designs:
            basis = _orthonormal(np.transpose(design))
            yield self.log_variances @ basis @ basis.T
        if len(self.first) > 1:
            offsets = self._block_means(self.log_variances)
            for design in designs:
                basis = _orthonormal((design - self._block_means(np.array(design))).T)
                yield offsets + self.log_variances @ basis @ basis.T

    def _block_means(self, rows: Array) -> Array:
        return (np.add.reduceat(rows, self.first, axis=1) / self.lengths)[:, self.block]

    def details(self, trend: Array) -> Iterator[Array]:
        """The trend plus ever narrower running means of what it leaves, each shrunk by its share of chance."""
        left, points = self.log_variances - trend, np.arange(len(self.starts))
        sums = np.pad(left.cumsum(axis=1), ((0, 0), (1, 0)))
        # The variance of ln(chi2_n), to a few per cent.
        chance = 2 / self.used_counts + 3 / self.used_counts**2
        reach = int(self.lengths.max())
        while reach:
            reach //= _NARROWING
            low = np.maximum(points - reach, self.first[self.block])
            high = np.minimum(points + reach + 1, (self.first + self.lengths)[self.block])
            means = (sums[:, high] - sums[:, low]) / (high - low)
            shares = 1 - chance * np.mean(1 / (high - low)) / (np.mean(means**2, axis=1) + 1e-300)
            if shares[-1] > 0:
                yield trend + shares.clip(0)[:, None] * means


def _orthonormal(columns: Array) -> Array:
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > 1e-8 * sizes[0]]


def learn_correction(
    noise: Array, folds: Folds, signal: Array, starts: Array
) -> tuple[Correction, Array] | None:
    """Return each fit's best correction and its gain in 2 ln(likelihood). None if the guide does as well.

    Parameters
    ----------
    noise
        (m, p) examples of zero mean, whitened by the guide.
    signal
        (p,) the simulations' mean, in units of the guide's standard deviations.
    starts
        (p,) marks of the first point of each block.
    """
    sums = _Sums(noise, folds, starts)
    best = sums.judge(np.zeros_like(sums.used_squares))
    for variances in sums.trends(signal):
        best = best.challenged(sums.judge(variances))
    for variances in sums.details(best.log_variances):
        best = best.challenged(sums.judge(variances))
    if not best.log_variances.any() and not best.correlations.any():
        return None
    gains = sums.losses(sums.squares.sum(axis=1), 0.0) - best.losses
    return Correction(np.exp(best.log_variances / 2), best.correlations), gains
