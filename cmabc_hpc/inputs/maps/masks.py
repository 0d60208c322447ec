"""The mask that a study names."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.maps.mask_file import MaskFile
from cmabc_hpc.inputs.study.maps_settings import MapsSettings
from cmabc_hpc.sky.footprint import F_SKY, SKY_SQUARE_DEGREES, euclid_footprint, round_patch
from cmabc_hpc.sky.mask import Mask

#: A patch of fewer pixels has a ragged edge, and misses its area by several per cent.
_FEWEST_PIXELS = 100


def check_mask(settings: MapsSettings) -> MaskFile | None:
    """Raise InputError unless the mask's keys fit together. Returns its file, if it has one."""
    is_file = isinstance(settings.mask, InputFile)
    name = "a file" if is_file else f'"{settings.mask}"'
    if settings.area is None:
        if settings.mask == "patch":
            raise InputError('maps.mask = "patch" needs maps.area, in square degrees, such as area = 780.')
    elif settings.mask != "patch":
        raise InputError(
            f'maps.area is for maps.mask = "patch", but that is {name}. Set it, or leave area out.'
        )
    elif (pixels := settings.area / SKY_SQUARE_DEGREES * 12 * settings.nside**2) < _FEWEST_PIXELS:
        raise InputError(
            f"maps.area = {settings.area:g} square degrees is {pixels:.0f} pixels at nside {settings.nside}, "
            f"and a patch needs {_FEWEST_PIXELS}. Raise maps.area or maps.nside."
        )
    if isinstance(settings.mask, InputFile):
        return MaskFile.open(settings.mask, settings.mask_frame)
    if settings.mask_frame != "auto":
        raise InputError(f"maps.mask_frame is for a mask file, but maps.mask is {name}. Leave it out.")
    return None


def planned_f_sky(settings: MapsSettings) -> float | None:
    """Return the sky fraction of a built-in mask. That of a file is known only once it is read."""
    if settings.area is not None:
        return min(settings.area / SKY_SQUARE_DEGREES, 1)
    return None if isinstance(settings.mask, InputFile) else {"euclid": F_SKY}.get(settings.mask, 1.0)


def make_mask(settings: MapsSettings) -> Mask:
    """Read or build the mask, at the maps' nside."""
    if isinstance(settings.mask, InputFile):
        file = MaskFile.open(settings.mask, settings.mask_frame)
        return Mask.from_weights(file.read(settings.nside), file.frame)
    if settings.mask == "euclid":
        return Mask.from_weights(euclid_footprint(settings.nside))
    if settings.area is not None:
        return Mask.from_weights(round_patch(settings.nside, settings.area / SKY_SQUARE_DEGREES), "ecliptic")
    return Mask(np.ones(1, np.float32), np.array([12 * settings.nside**2]), "ecliptic")
