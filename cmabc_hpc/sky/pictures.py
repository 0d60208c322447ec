"""Projects the example map, so that the analysis can draw it without healpy."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.sky.observe import Sky, shear_map

ZOOM_DEGREES = 10.0
_MOLLWEIDE_HEIGHT, _ZOOM_PIXELS = 600, 400
#: The shear is drawn as so many sticks along each side of the zoom.
_STICKS = 25
#: A finer example is averaged down to this nside, where it takes 50 MB.
LARGEST_STORED_NSIDE = 1024
_LETTERS = {"galactic": "G", "ecliptic": "E", "equatorial": "C"}


def _direction(longitude: Array, latitude: Array) -> Array:
    """Unit vectors along a new last axis, from angles in radians."""
    across = np.cos(latitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)], axis=-1)


def _centres(count: int) -> Array:
    return (2 * np.arange(count) + 1) / count - 1


def mollweide_directions(height: int) -> Array:
    """Return (height, 2 height, 3) directions, NaN off the sky. Rows go north; east is to the left."""
    x, y = np.meshgrid(_centres(2 * height), _centres(height))
    angle = np.arcsin(y)
    longitude = np.where(x**2 + y**2 <= 1, -np.pi * x / np.cos(angle), np.nan)
    return _direction(longitude, np.arcsin((2 * angle + np.sin(2 * angle)) / np.pi))


def gnomonic_directions(centre: Array, degrees: float, size: int) -> Array:
    """Return (size, size, 3) directions of a tangent plane at `centre`, north up and east to the left."""
    east = np.cross([0, 0, 1], centre)
    east /= np.linalg.norm(east)
    x, y = np.meshgrid(*2 * [np.tan(np.radians(degrees / 2)) * _centres(size)])
    plane = centre - x[..., None] * east + y[..., None] * np.cross(centre, east)
    return plane / np.linalg.norm(plane, axis=-1, keepdims=True)


def sample(values: Array, frame: str, ecliptic: Array) -> Array:
    """Return the values of a RING map in `frame` at ecliptic directions, and NaN where those are NaN."""
    import healpy

    rotation = healpy.Rotator(coord=["E", _LETTERS[frame]]).mat
    valid = np.isfinite(ecliptic).all(axis=-1)
    image = np.full(valid.shape, np.nan, np.float32)
    image[valid] = values[healpy.vec2pix(healpy.npix2nside(len(values)), *(rotation @ ecliptic[valid].T))]
    return image


def zoom_centre(values: Array, frame: str) -> Array:
    """Return the ecliptic direction whose surroundings are best observed, nearest to (45, -40) degrees."""
    grid = mollweide_directions(150).reshape(-1, 3)
    observed = np.isfinite(sample(values, frame, grid))
    if not observed.any():
        import healpy

        pixel = healpy.pix2vec(healpy.npix2nside(len(values)), np.isfinite(values).argmax())
        return healpy.Rotator(coord=[_LETTERS[frame], "E"]).mat @ pixel
    seen = grid[observed]
    candidates = seen[np.argsort(-seen @ _direction(*np.radians([45.0, -40.0])))][:: 1 + len(seen) // 200]
    patches = np.array([gnomonic_directions(centre, ZOOM_DEGREES, 16) for centre in candidates])
    return candidates[np.isfinite(sample(values, frame, patches)).sum(axis=(1, 2)).argmax()]


def shear_in_picture(shear: Array, frame: str, directions: Array) -> Array:
    """Return gamma_1 + i gamma_2 on a grid of ecliptic directions, with x along its rows and y across them.

    HEALPix measures a shear's angle from the southward meridian of `frame` towards its east.
    """
    import healpy

    pole = healpy.Rotator(coord=[_LETTERS[frame], "E"]).mat[:, 2]
    south = directions * (directions @ pole)[..., None] - pole
    x, y = ((south * np.gradient(directions, axis=axis)).sum(axis=-1) for axis in (1, 0))
    first, second = (sample(component, frame, directions) for component in shear)
    # From inside the sphere, which is how the picture sees it, that angle runs clockwise.
    return (first - 1j * second) * np.exp(2j * np.arctan2(y, x))


def _sticks(shear: Array, frame: str, zoom: Array) -> Array:
    """Return the (2, sticks, sticks) mean shear of the cells of the zoom."""
    cell = _ZOOM_PIXELS // _STICKS
    means = shear_in_picture(shear, frame, zoom).reshape(_STICKS, cell, _STICKS, cell).mean(axis=(1, 3))
    return np.array([means.real, means.imag])


def example(sky: Sky, index: int) -> dict[str, Record]:
    """Return the arrays to store, by name, for the last redshift bin of one map, without noise."""
    import healpy

    frame, transforms, masked = sky.mask.frame, sky.transforms(), sky.mask.weights() == 0
    field = sky.fields.fields[-1]
    kappa = field.convergence(transforms.synthesis(sky.gaussian_alms(index)[-1]))
    alm = transforms.analysis(kappa, len(field.gaussian_spectrum) - 1) if sky.is_shear else None
    kappa = kappa.astype(np.float32)
    kappa[masked] = np.nan
    centre = zoom_centre(kappa, frame)
    zoom = gnomonic_directions(centre, ZOOM_DEGREES, _ZOOM_PIXELS)
    pictures = {
        "mollweide": sample(kappa, frame, mollweide_directions(_MOLLWEIDE_HEIGHT)),
        "zoom": sample(kappa, frame, zoom),
        "zoom_centre": np.degrees([np.arctan2(centre[1], centre[0]), np.arcsin(centre[2])]),
        "zoom_degrees": ZOOM_DEGREES,
    }
    if alm is not None:
        shear = shear_map(alm, transforms)
        for component in shear:
            component[masked] = np.nan
        pictures["zoom_shear"] = _sticks(shear, frame, zoom)
    kappa[masked] = healpy.UNSEEN
    if sky.mask.nside > LARGEST_STORED_NSIDE:
        kappa = healpy.ud_grade(kappa, LARGEST_STORED_NSIDE)
    return {"example_map": {"kappa": kappa, "frame": frame}, "example": pictures}
