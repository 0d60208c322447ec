"""The bands in which a study's maps are measured."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.inputs.maps.settings import MapsSettings


def band_edges(settings: MapsSettings) -> Array:
    """Return whole-number edges: band b holds edges[b] <= ell < edges[b + 1], and none is empty."""
    space = np.linspace if settings.ell_spacing == "linear" else np.geomspace
    edges = np.rint(space(settings.ell_min, settings.highest_ell + 1, settings.bands + 1)).astype(int)
    steps = np.arange(len(edges))
    return np.maximum.accumulate(edges - steps) + steps


def band_centres(settings: MapsSettings) -> Array:
    """Return the multipole that stands for each band. Linear ones are even, as the acf distance needs."""
    edges = band_edges(settings)
    if settings.ell_spacing == "log":
        return np.sqrt(edges[:-1] * (edges[1:] - 1))
    return np.linspace(edges[0], edges[-1], 2 * settings.bands + 1)[1::2] - 0.5
