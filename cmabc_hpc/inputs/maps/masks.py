"""The mask that a study names."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.inputs.maps.mask_file import MaskFile
from cmabc_hpc.inputs.maps.settings import MapsSettings
from cmabc_hpc.inputs.study.files import InputFile
from cmabc_hpc.sky.footprint import euclid_footprint
from cmabc_hpc.sky.mask import Mask


def make_mask(settings: MapsSettings) -> Mask:
    if isinstance(settings.mask, InputFile):
        file = MaskFile.open(settings.mask, settings.mask_frame)
        return Mask.from_weights(file.read(settings.nside), file.frame)
    if settings.mask == "euclid":
        return Mask.from_weights(euclid_footprint(settings.nside))
    return Mask(np.ones(1, np.float32), np.array([12 * settings.nside**2]), "ecliptic")
