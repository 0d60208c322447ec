import healpy
import numpy as np
import pytest

from cmabc_analysis.report.figures.maps_sky import mollweide
from cmabc_hpc.sky.mask import Mask
from cmabc_hpc.sky.observe import shear_map
from cmabc_hpc.sky.pictures import (
    gnomonic_directions,
    mollweide_directions,
    sample,
    shear_in_picture,
    zoom_centre,
)
from cmabc_hpc.sky.transforms import make_transforms

DIRECTIONS = np.array(healpy.pix2vec(64, np.arange(12 * 64**2)))


@pytest.mark.parametrize(
    ("frame", "pole"), [("galactic", (180.02, 29.81)), ("equatorial", (90, 66.56)), ("ecliptic", (0, 90))]
)
def test_a_frames_pole_is_drawn_at_its_ecliptic_place(frame, pole):
    image = sample(DIRECTIONS[2], frame, healpy.ang2vec(*pole, lonlat=True)[None])
    assert image[0] > np.cos(np.radians(1.5))


def test_the_report_puts_a_direction_where_the_image_has_it():
    directions = mollweide_directions(200)
    for longitude, latitude in [(45, -40), (-100, 10), (150, 60)]:
        closeness = directions @ healpy.ang2vec(longitude, latitude, lonlat=True)
        row, column = np.unravel_index(np.nanargmax(closeness), closeness.shape)
        place = ((column + 0.5) / 100 - 2, (row + 0.5) / 100 - 1)
        np.testing.assert_allclose(mollweide(longitude, latitude), place, atol=0.011)


def test_the_zoom_spans_its_angle_with_north_up_and_east_left():
    patch = gnomonic_directions(healpy.ang2vec(30, 0, lonlat=True), 10, 201)
    longitude, latitude = healpy.vec2ang(patch[[100, 100, 0, -1], [0, -1, 100, 100]], lonlat=True)
    np.testing.assert_allclose([longitude, latitude], [[35, 25, 30, 30], [0, 0, -5, 5]], atol=0.03)


@pytest.mark.parametrize("radius", [0.6, 3, 12])
def test_the_zoom_finds_a_small_survey(radius):
    centre = DIRECTIONS[:, 9000]
    values = np.where(centre @ DIRECTIONS > np.cos(np.radians(radius)), 1, np.nan)
    assert zoom_centre(values, "ecliptic") @ centre > np.cos(np.radians(min(radius, 7) + 0.5))


@pytest.mark.parametrize(("frame", "letter"), [("ecliptic", "E"), ("galactic", "G"), ("equatorial", "C")])
def test_the_shear_is_drawn_tangential_around_a_mass(frame, letter):
    centre = healpy.ang2vec(45, -40, lonlat=True)
    closeness = healpy.Rotator(coord=["E", letter]).mat @ centre @ DIRECTIONS
    transforms = make_transforms("healpy", Mask.from_weights(np.ones(len(closeness))))
    shear = shear_map(transforms.analysis(np.exp((closeness - 1) / np.radians(3) ** 2), 128), transforms)
    drawn = shear_in_picture(shear, frame, gnomonic_directions(centre, 30, 20))
    x, y = np.meshgrid(*2 * [np.arange(20) - 9.5])
    tangential = -(drawn * np.exp(-2j * np.arctan2(y, x))).real / np.abs(drawn)
    assert tangential[np.hypot(x, y) > 3].min() > 0.9
