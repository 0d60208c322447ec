"""What a study's data files hold, once read and checked."""

from __future__ import annotations

from dataclasses import dataclass, field

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.inputs.labels import Labels
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.layout import Bands, Layout, Redshifts


@dataclass(frozen=True, eq=False)
class Data:
    """The user's side of a problem. Whatever the study does not give is None.

    Attributes
    ----------
    bands, layout
        What the points measure: the first for spectra alone, the second for any other statistics.
    kept, uncut
        Which points of the whole data vector pass the scale cuts, and that vector with its variances.
    bins
        The number of redshift bins that the length of a plain table implies.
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
    layout: Layout | None = None
    uncut: Data | None = None
    bins: int | None = None
    labels: Labels = field(default_factory=Labels)

    @property
    def pairs(self) -> Array | None:
        """(p, 2) redshift bins, counted from 0, where the data say."""
        points = self.layout or self.bands
        return None if points is None else points.pairs
