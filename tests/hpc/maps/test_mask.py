import healpy
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.maps.mask_file import MaskFile
from cmabc_hpc.inputs.maps.masks import make_mask
from cmabc_hpc.inputs.study.maps_settings import MapsSettings
from cmabc_hpc.sky.footprint import euclid_footprint
from cmabc_hpc.sky.mask import Mask

X, _, Z = healpy.pix2vec(16, np.arange(12 * 16**2))
BINARY = ((Z > 0.3) | (X < -0.8)).astype(float)
WEIGHTED = BINARY * (2 + X) / (BINARY * (2 + X)).max()


def load(path, nside=16, **keys):
    return make_mask(
        MapsSettings(nside=nside, mask=InputFile.find("maps.mask", str(path), path.parent), **keys)
    )


def write(folder, values, name="mask.fits", header=None, **options):
    path = folder / name
    healpy.write_map(path, values, **{"dtype": np.float64, **options})
    for keyword, value in (header or {}).items():
        if value is None:
            fits.delval(path, keyword, ext=1)
        else:
            fits.setval(path, keyword, value=value, ext=1)
    return path


def write_partial(folder, pixels, weights, nside=16):
    table = fits.BinTableHDU.from_columns(
        [fits.Column("PIXEL", "K", array=pixels), fits.Column("W", "E", array=weights)]
    )
    table.header.update(ORDERING="NESTED", NSIDE=nside, INDXSCHM="EXPLICIT")
    table.writeto(folder / "mask.fits")
    return folder / "mask.fits"


@pytest.mark.parametrize("nside", [16, 32, 128])
def test_the_footprint_has_the_papers_sky_fraction(nside):
    assert euclid_footprint(nside).mean() == pytest.approx(0.3636, rel=0.002)


def test_the_footprint_overlaps_the_real_one(public_data):
    real = load(public_data / "euclid" / "footprint_nside128_galactic.fits", 128)
    assert real.f_sky == pytest.approx(0.3595, abs=1e-4)
    ours, theirs = euclid_footprint(128) > 0, real.weights() > 0
    assert (ours & theirs).sum() / (ours | theirs).sum() >= 0.86


@given(st.lists(st.sampled_from([0, 0.25, 1]), min_size=47, max_size=47))
def test_runs_give_back_the_weights_and_their_moments(values):
    weights = np.array([*values, 1])
    mask = Mask.from_weights(3 * weights)
    assert mask.nside == 2
    np.testing.assert_array_equal(mask.weights(), weights)
    assert mask.f_sky == pytest.approx(np.mean(weights**2) ** 2 / np.mean(weights**4))


UNSEEN = np.where(WEIGHTED > 0, WEIGHTED, healpy.UNSEEN)
FORMS = {
    "nested": (healpy.reorder(WEIGHTED, r2n=True), {"nest": True}),
    "finer": (healpy.ud_grade(WEIGHTED, 64), {}),
    "finer, nested": (healpy.ud_grade(WEIGHTED, 32, order_out="NESTED"), {"nest": True}),
    "unseen": (UNSEEN, {"dtype": np.float32}),
    "nan": (np.where(WEIGHTED > 0, WEIGHTED, np.nan), {}),
    "own bad value": (np.where(WEIGHTED > 0, WEIGHTED, -99), {"header": {"BAD_DATA": -99}}),
    "partial": (UNSEEN, {"partial": True}),
    "hit counts": (np.rint(1e8 * WEIGHTED), {"dtype": np.int32}),
    "ripple": (np.where(WEIGHTED > 0, WEIGHTED, -1e-6), {}),
    "one value a row": (WEIGHTED, {"fits_IDL": False}),
    "compressed": (WEIGHTED, {"name": "mask.fits.gz"}),
    "no nside": (WEIGHTED, {"header": {"NSIDE": None}}),
    "lower case": (WEIGHTED, {"header": {"ORDERING": "ring"}}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_a_mask_gives_the_same_weights(tmp_path, form):
    values, options = FORMS[form]
    np.testing.assert_allclose(load(write(tmp_path, values, **options)).weights(), WEIGHTED, atol=1e-6)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int16])
def test_binary_masks_can_have_any_type(tmp_path, dtype):
    mask = load(write(tmp_path, BINARY.astype(dtype), dtype=dtype))
    assert mask.is_binary
    np.testing.assert_array_equal(mask.weights(), BINARY)


@pytest.mark.parametrize("nest", [False, True])
def test_a_coarse_mask_is_refined_and_a_fine_one_averaged(tmp_path, nest):
    fine = np.random.default_rng(0).integers(2, size=12 * 32**2).astype(float)
    path = write(tmp_path, healpy.reorder(fine, r2n=True) if nest else fine, nest=nest)
    for nside in (16, 64):
        np.testing.assert_array_equal(load(path, nside).weights(), healpy.ud_grade(fine, nside))


def test_a_ring_mask_need_not_have_a_power_of_two_as_nside(tmp_path):
    cap = healpy.pix2vec(48, np.arange(12 * 48**2))[2] > 0.3
    np.testing.assert_array_equal(load(write(tmp_path, cap.astype(float))).weights(), Z > 0.3)


def test_a_very_fine_partial_mask_is_never_expanded(tmp_path):
    path = write_partial(tmp_path, [0, 1, 4**16], [1, 1, 1], nside=2**20)
    assert healpy.reorder(load(path).weights(), r2n=True)[:3].tolist() == [1, 0.5, 0]


def test_one_of_several_columns_must_be_named(tmp_path):
    path = write(tmp_path, [BINARY, WEIGHTED], column_names=["SHARP", "SOFT"])
    np.testing.assert_allclose(load(path.with_name("mask.fits:soft")).weights(), WEIGHTED, atol=1e-6)
    with pytest.raises(InputError, match=r'"mask\.fits:SHARP"'):
        load(path)
    with pytest.raises(InputError, match="Did you mean 'SOFT'"):
        load(path.with_name("mask.fits:sofft"))


@pytest.mark.parametrize(
    ("stated", "setting", "frame", "assumed"),
    [
        ("E", "auto", "ecliptic", False),
        ("EQUATORIAL", "auto", "equatorial", False),
        ("C", "galactic", "galactic", False),
        ("unknown", "auto", "galactic", True),
        ("unknown", "ecliptic", "ecliptic", False),
    ],
)
def test_the_frame_comes_from_the_study_or_else_the_header(tmp_path, stated, setting, frame, assumed):
    write(tmp_path, BINARY, header={"COORDSYS": stated})
    file = MaskFile.open(InputFile.find("maps.mask", "mask.fits", tmp_path), setting)
    assert (file.frame, file.frame_is_assumed) == (frame, assumed)


def holding(folder, content):
    (folder / "other.fits").write_bytes(content)
    return folder / "other.fits"


def image(folder):
    fits.PrimaryHDU(np.ones((8, 8))).writeto(folder / "image.fits")
    return folder / "image.fits"


FAULTS = {
    "empty": (lambda f: holding(f, b""), "not a FITS file"),
    "text": (lambda f: holding(f, b"0 1 1 0\n" * 500), "not a FITS file"),
    "cut short": (lambda f: holding(f, write(f, BINARY).read_bytes()[:9000]), "cut short"),
    "cut gzip": (lambda f: holding(f, write(f, WEIGHTED, "m.fits.gz").read_bytes()[:-900]), "cut short"),
    "folder": (lambda f: f, "not one file"),
    "image": (image, "holds no table"),
    "no ordering": (lambda f: write(f, BINARY, header={"ORDERING": None}), "does not say ORDERING"),
    "multi-order": (lambda f: write(f, BINARY, header={"ORDERING": "NUNIQ"}), "multi-order"),
    "wrong nside": (lambda f: write(f, BINARY, header={"NSIDE": 32}), "3,072 values.*12,288"),
    "text nside": (lambda f: write(f, BINARY, header={"NSIDE": "low"}), "no valid NSIDE"),
    "nested 3": (lambda f: write(f, np.ones(108), header={"ORDERING": "NESTED"}), "not a power of 2"),
    "negative": (lambda f: write(f, BINARY - 0.5), r"negative weight -0\.5 at pixel"),
    "infinite": (lambda f: write(f, np.r_[1, np.inf, BINARY[2:]]), "infinite at pixel 1"),
    "all masked": (lambda f: write(f, 0 * BINARY + healpy.UNSEEN), "masks the whole sky"),
    "no rows": (lambda f: write_partial(f, [], []), "masks the whole sky"),
    "pixel too high": (lambda f: write_partial(f, [3072], [1]), "does not have"),
    "pixel twice": (lambda f: write_partial(f, [5, 6, 5], [1, 1, 1]), "pixel 5 twice"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, fault):
    make, message = FAULTS[fault]
    path = make(tmp_path)
    with pytest.raises(InputError, match=message) as refusal:
        load(path)
    assert str(refusal.value).startswith(f"maps.mask: {path} ")


@pytest.mark.parametrize("names", [("HEALPIX", "FRAC"), ("FRAC", "ipix"), ("CELL", "COVERAGE")])
def test_whole_numbers_beside_weights_list_the_pixels(tmp_path, names):
    pixels = np.flatnonzero(WEIGHTED)
    columns = (WEIGHTED[pixels], pixels) if names[0] == "FRAC" else (pixels, WEIGHTED[pixels])
    table = fits.BinTableHDU(np.rec.fromarrays(columns, names=names))
    table.header.update(ORDERING="RING", NSIDE=16)
    table.writeto(tmp_path / "mask.fits")
    assert load(tmp_path / "mask.fits").weights() == pytest.approx(WEIGHTED, abs=1e-6)
