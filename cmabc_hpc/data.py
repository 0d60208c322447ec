"""What a study's data files hold, once read and checked."""

from __future__ import annotations

from dataclasses import dataclass

from cmabc_hpc.arrays import Array
from cmabc_hpc.covariances import Covariance


@dataclass(frozen=True, eq=False)
class Bands:
    """How p data points follow from spectra: ``y[i] = windows[i] @ C(pairs[i], ell)``.

    Attributes
    ----------
    pairs
        (p, 2) redshift bins of each point, counted from 0.
    ell
        (L,) increasing multipoles at which the windows are given.
    windows
        (p, L) weights, with any factor such as ell^2 included.
    lower, upper
        (p,) edges of each band, which holds the modes with lower <= ell < upper.
    """

    pairs: Array
    ell: Array
    windows: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Redshifts:
    """Source distributions: `density` is (bins, len(z)), in any normalisation."""

    z: Array
    density: Array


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
