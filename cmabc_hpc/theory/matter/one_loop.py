"""The one-loop spectra of the TATT model of alignments (Blazek et al. 2019), from FAST-PT."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.matter.tables import LINEAR_LN_K

#: The two fields of each spectrum, and its mode. "m" is matter, "d" the density-weighted tidal field of tidal
#: alignment, and "t" the squared tidal field of tidal torquing. The first spectrum is positive everywhere.
TERMS = ("ddE", "mdE", "mtE", "dtE", "ttE", "ddB", "dtB", "ttB")

#: The share of the highest Fourier coefficients that is tapered, against ringing.
_TAPER = 0.75


@cache
def _calculator() -> Any:
    from fastpt import FASTPT

    return FASTPT(np.exp(LINEAR_LN_K), n_pad=len(LINEAR_LN_K))


def one_loop_spectra(linear: Array) -> Array:
    """Map the linear P today to the (TERMS, k) spectra, which grow as D^4. All are in Mpc^3, at `LINEAR_LN_K`."""
    calculator = _calculator()
    first, second, dd_e, dd_b = calculator.IA_ta(linear, C_window=_TAPER)
    a, b, dt_e, dt_b = calculator.IA_mix(linear, C_window=_TAPER)
    tt_e, tt_b = calculator.IA_tt(linear, C_window=_TAPER)
    return np.array([dd_e, first + second, a + b, dt_e, tt_e, dd_b, dt_b, tt_b])
