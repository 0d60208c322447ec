"""What a study's maps measure: its redshift bins and their noise, in the bands of [maps] or of its data."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import counted
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.maps.bands import band_centres, band_edges, check_statistics, points_of_data
from cmabc_hpc.inputs.maps.origin import deciding_data, shape_noise
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.surveys.lensing import check_lensing
from cmabc_hpc.sky.bands import MapBands
from cmabc_hpc.theory.binning import Sampling

#: The Gaussian covariance of the whole vector is stored, and takes 200 MB at this length.
_MOST_POINTS = 5000


@dataclass(frozen=True, eq=False)
class MappedSurvey:
    """The survey as the maps see it.

    Attributes
    ----------
    data
        The observation if it decides the bands, and else empty.
    sampling
        Then also its own way from spectra to the values of `points`, which sets their units.
    noise
        (bins,) spectra of the shape noise.
    """

    data: Data
    points: MapBands
    sampling: Sampling | None
    noise: Array

    @property
    def bins(self) -> int:
        """The number of redshift bins."""
        return len(self.noise)

    def fingerprint(self) -> str | None:
        """Stands for all that the maps take from the observation. Its values are no part of that."""
        if self.sampling is None:
            return None
        points, weights = self.points, self.sampling.weights
        parts = [points.pairs, points.lower, points.upper, self.noise]
        parts += [] if weights is None else [np.abs(weights).sum(axis=1)]
        parts += [] if self.data.redshifts is None else [self.data.redshifts.z, self.data.redshifts.density]
        # Single precision, so that another machine's last digits do not matter.
        content = b"".join(np.asarray(part, np.float32).tobytes() for part in parts)
        return f"sha256 {hashlib.sha256(content).hexdigest()}"


def mapped_survey(study: Study, data: Data) -> MappedSurvey:
    """Check that maps can be made of the study, whose observation after its cuts is `data`."""
    if study.model.kind != "lensing":
        raise InputError(f'maps need model.kind = "lensing", not "{study.model.kind}".')
    check_statistics(study, data)
    settings, data = study.maps, deciding_data(data, study.maps.observable == "shear")
    sources = check_lensing(study, data)
    bins, sampling = sources.bins, None
    if data.pairs is not None:
        points, sampling = points_of_data(study, data, bins)
    else:
        points = MapBands.of_all_pairs(band_edges(settings), band_centres(settings), bins)
    if len(points.x) > _MOST_POINTS:
        raise InputError(
            f"maps of {bins} redshift bins would measure {len(points.x):,} points, and the most is "
            f"{_MOST_POINTS:,}. Use fewer bands or bins."
        )
    if settings.field == "gaussian" and settings.shift != "hilbert":
        raise InputError('maps.shift is for a log-normal field, but maps.field is "gaussian". Leave it out.')
    if isinstance(settings.shift, tuple) and len(settings.shift) not in (1, bins):
        raise InputError(
            f"maps.shift has {len(settings.shift)} values for {counted(bins, 'redshift bin')}. "
            "Give one number, or one a bin."
        )
    return MappedSurvey(data, points, sampling, shape_noise(study, data, sources))
