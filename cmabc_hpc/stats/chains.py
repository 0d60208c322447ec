"""Rank-normalised split R-hat and effective sample size (Vehtari et al. 2021, Bayesian Analysis 16, 667)."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array


def _normal_scores(chains: Array) -> Array:
    """Cut (chains, draws) in halves, and replace each draw by the normal quantile of its rank."""
    from scipy.special import ndtri

    half = chains.shape[1] // 2
    split = np.vstack([chains[:, :half], chains[:, -half:]])
    _, place, ties = np.unique(split, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 0.375) / (split.size + 0.25))[place].reshape(split.shape)


def _variances(scores: Array) -> tuple[float, float]:
    """Return the variance within chains, and the estimate of the posterior's that adds their spread."""
    length = scores.shape[1]
    within = scores.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + scores.mean(axis=1).var(ddof=1)


def r_hat(chains: Array) -> float:
    """The larger R-hat of (chains, draws) and of their distances from the median. Infinite if stuck."""
    pairs = [_variances(_normal_scores(each)) for each in (chains, np.abs(chains - np.median(chains)))]
    return max(float(np.sqrt(total / within)) if within > 1e-12 else np.inf for within, total in pairs)


def effective_size(chains: Array) -> float:
    """The bulk effective sample size of (chains, draws), by Geyer's initial monotone sequence."""
    scores = _normal_scores(chains)
    within, total = _variances(scores)
    if within <= 1e-12:
        return 1.0
    length = scores.shape[1]
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    autocovariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0))[:length] / length
    correlation = 1 - (within - autocovariance) / total
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    # Anticorrelated draws can take the estimate near zero; this is Stan's cap.
    return float(scores.size / max(time, 1 / np.log10(scores.size)))
