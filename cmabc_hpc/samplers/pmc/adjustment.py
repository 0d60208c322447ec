"""Regression adjustment (Beaumont, Zhang & Balding 2002): undoes the blur of a threshold above zero."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.priors import Prior


def regression_shifts(particles: Array, weights: Array, residuals: Array) -> Array:
    """Return -residuals @ slope, where the slope is that of a weighted linear fit of particles to residuals."""
    root = np.sqrt(weights)[:, None]
    design = (residuals - weights @ residuals) * root
    scale = np.sqrt((design**2).sum(axis=0))
    scale[scale == 0] = 1
    slope = np.linalg.lstsq(design / scale, (particles - weights @ particles) * root, rcond=1e-8)[0]
    return -(residuals / scale) @ slope


def reflect(theta: Array, prior: Prior) -> Array:
    """Fold points that a shift took out of the prior back in. They make up for those it could not bring in."""
    folded = prior.lower + prior.width - np.abs((theta - prior.lower) % (2 * prior.width) - prior.width)
    return np.where(
        (theta < prior.lower) | (theta > prior.upper), folded.clip(prior.lower, prior.upper), theta
    )
