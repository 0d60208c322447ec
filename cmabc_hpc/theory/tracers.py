"""Redshift bins of galaxies as tracers of matter, in the state that their systematics leave them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Final, Literal

import numpy as np

from cmabc_hpc.core.arrays import Array

#: Sources trace matter by their shapes, and lenses by their positions.
Kind = Literal["source", "lens"]
SOURCE: Final = "source"
LENS: Final = "lens"

#: What messages call a bin of each kind.
BIN_NOUNS: dict[Kind, str] = {SOURCE: "redshift bin", LENS: "lens bin"}


@dataclass(eq=False)
class Tracers:
    """What systematics can change in the bins of one kind. All broadcast against (points, bins, shells).

    Attributes
    ----------
    z
        The centres of the shells.
    tabulated_edges, mean_z
        The redshifts of the tabulated n(z) that belong at the shells' edges, and that n(z)'s mean.
    alignment, density_weighting, torque
        The sources' A(z) of tidal alignment, and TATT's b_TA and A_2(z).
    response, offset
        The sources' measured shear over the true one, and a constant that is added to it.
    bias, magnification
        The lenses' overdensity for a unit of matter's overdensity, and for a unit of convergence.
    """

    z: Array
    tabulated_edges: Array
    mean_z: Array
    alignment: Any = 1.0
    density_weighting: Any = 0.0
    torque: Any = 0.0
    response: Any = 1.0
    offset: Any = 0.0
    bias: Any = 1.0
    magnification: Any = 0.0

    @classmethod
    def ideal(cls, edges: Array, mean_z: Array) -> Tracers:
        """Return bins of these mean redshifts with no systematic, on the shells between the redshifts `edges`."""
        own_edges = np.broadcast_to(edges, (1, len(mean_z), len(edges)))
        return cls((edges[1:] + edges[:-1]) / 2, own_edges, mean_z[:, None])
