"""Redshift bins of source galaxies as tracers of matter, in the state that their systematics leave them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array


@dataclass(eq=False)
class Tracers:
    """What systematics can change. All but `z` broadcast against (parameter points, bins, shells).

    Attributes
    ----------
    z
        The centres of the shells.
    tabulated_edges
        The redshifts of the tabulated n(z) that belong at the shells' edges.
    alignment
        The amplitude A(z) of the intrinsic alignments.
    response
        The measured shear over the true one.
    offset
        A constant that is added to the shear.
    """

    z: Array
    tabulated_edges: Array
    alignment: Any = 1.0
    response: Any = 1.0
    offset: Any = 0.0

    @classmethod
    def ideal(cls, edges: Array, bins: int) -> Tracers:
        """Return bins with no systematic, on the shells between the redshifts `edges`."""
        return cls((edges[1:] + edges[:-1]) / 2, np.broadcast_to(edges, (1, bins, len(edges))))
