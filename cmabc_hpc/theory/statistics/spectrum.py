"""The spectrum itself, as a mean over the whole multipoles of a band. A survey's file may bring other windows."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.theory.statistics.base import Scales, SpectralWindow, Statistic


def _window(scales: Scales) -> SpectralWindow:
    """Every mode with lower <= ell < upper weighs alike."""
    ell = np.arange(*np.ceil(np.array([scales.lower, scales.upper]) * (1 - 1e-12)))
    return SpectralWindow(ell, (2 * ell + 1) / (2 * ell + 1).sum(), scales.lower, scales.upper)


SPECTRUM = Statistic("cl", "C_ell", "ell", _window)
