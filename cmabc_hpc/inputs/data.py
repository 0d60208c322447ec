"""What a study's data files hold, once read and checked."""

from __future__ import annotations

from dataclasses import dataclass

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.layout import Bands, Redshifts


@dataclass(frozen=True, eq=False)
class Data:
    """The user's side of a problem. Whatever the study does not give is None.

    Attributes
    ----------
    kept
        Which points of the whole data vector pass the scale cuts.
    notes
        Sentences for the log, on how the files were read.
    """

    observed: Array | None = None
    x: Array | None = None
    simulations: Array | None = None
    bands: Bands | None = None
    redshifts: Redshifts | None = None
    published: Covariance | None = None
    kept: Array | None = None
    notes: tuple[str, ...] = ()
