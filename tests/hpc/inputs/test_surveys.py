import numpy as np
import pytest
import sacc
from astropy.io import fits
from astropy.table import Table

from cmabc_hpc.core.errors import InputError

EDGES = np.geomspace(100, 1600, 5)
CENTRES = np.sqrt(EDGES[1:] * EDGES[:-1])
PAIRS = [(0, 0), (0, 1), (1, 1)]
ELL, BINS = np.tile(CENTRES, 3), np.repeat(PAIRS, 4, axis=0)
LOW, HIGH = np.tile(EDGES[:-1], 3), np.tile(EDGES[1:], 3)
VALUES = np.repeat([1e-7, 2e-7, 3e-7], 4) / ELL
Z = np.linspace(0.05, 2, 40)
DENSITY = np.array([Z**2 * np.exp(-((Z / scale) ** 1.5)) for scale in (0.3, 0.6)])
# Three points of another statistic come first.
WHOLE = np.cov(np.random.default_rng(1).normal(size=(15, 40))) * 1e-22
COVARIANCE = WHOLE[3:, 3:]


def write_twopoint(name="shear_cl", kind="GEF", values=VALUES, **columns):
    def extension(table, name, **cards):
        hdu = fits.BinTableHDU(Table(table), name=name)
        hdu.header.update(cards)
        return hdu

    table = {"BIN1": BINS[:, 0] + 1, "BIN2": BINS[:, 1] + 1, "VALUE": values, "ANG": ELL, **columns}
    cards = {"2PTDATA": True, "QUANT2": kind, "KERNEL_1": "nz_source", "KERNEL_2": "nz_source"}
    covariance = fits.ImageHDU(WHOLE, name="COVMAT")
    covariance.header.update(COVDATA=True, NAME_0="ggl", STRT_0=0, NAME_1=name, STRT_1=3)
    hdus = [
        fits.PrimaryHDU(),
        covariance,
        extension({key: column[:3] for key, column in table.items()}, "ggl", QUANT1="GPF", **cards),
        extension(table, name, QUANT1=kind, **cards),
        extension({"Z_MID": Z, "BIN1": DENSITY[0], "BIN2": DENSITY[1]}, "nz_source", NZDATA=True),
    ]
    fits.HDUList(hdus).writeto("twopoint.fits", overwrite=True)
    return "twopoint.fits"


def write_sacc(windows=None, values=VALUES, name="sacc.fits", covariance=WHOLE):
    file, tracers = sacc.Sacc(), ["source_2", "source_10"]
    for index in (1, 0):
        file.add_tracer("NZ", tracers[index], Z, DENSITY[index])
    file.add_ell_cl("galaxy_shear_cl_bb", tracers[0], tracers[0], CENTRES[:3], np.zeros(3))
    for index, (pair, value) in enumerate(zip(BINS, values, strict=True)):
        tags = {"ell": ELL[index]} | (windows(index % 4) if windows else {})
        file.add_data_point("galaxy_shear_cl_ee", tuple(tracers[bin] for bin in pair), value, **tags)
    file.add_covariance(covariance)
    (file.save_fits if name.endswith("fits") else file.save_hdf5)(name, overwrite=True)
    return name


def predict(data):
    """What the windows make of C = 1 / ell."""
    return data.bands.windows @ (1 / data.bands.ell)


@pytest.mark.parametrize("write", [write_twopoint, write_sacc, lambda: write_sacc(name="sacc.h5")])
def test_a_survey_file_gives_its_shear_spectra_and_no_more(load, write):
    data = load(observed=write())
    assert np.array_equal(data.observed, VALUES) and np.array_equal(data.x, ELL)
    assert np.array_equal(data.bands.pairs, BINS)
    assert np.allclose(data.bands.lower, LOW) and np.allclose(data.bands.upper, HIGH)
    assert np.allclose(predict(data), 1 / ELL, atol=0)
    assert np.allclose(data.published.values, COVARIANCE, atol=0)
    assert np.array_equal(data.redshifts.z, Z) and np.array_equal(data.redshifts.density, DENSITY)


def test_windows_match_their_integrals(load):
    band_powers = (HIGH - LOW) / np.log(HIGH / LOW)
    integers = np.arange(2000)
    inside = np.array([(integers >= low) & (integers < high) for low, high in zip(LOW, HIGH, strict=True)])
    summed = inside[:, 1:] @ (1 / integers[1:])
    stored = sacc.BandpowerWindow(integers, inside[:4].T.astype(float))

    def check(name, expected, **keys):
        assert np.allclose(predict(load(observed=name, **keys)), expected, rtol=1e-9, atol=0)

    check(write_twopoint("PeeE", values=VALUES * ELL**2), band_powers)
    check(write_twopoint(), band_powers, quantity="band-power")
    check(write_twopoint(ANGLEMIN=LOW, ANGLEMAX=HIGH), 2 / (LOW + HIGH))
    check(write_sacc(lambda band: {"window": stored, "window_ind": band}), summed)
    check(
        write_sacc(lambda band: {"window": sacc.Window(integers, inside[band] * 7.0)}), summed / inside.sum(1)
    )
    check(write_sacc(lambda band: {"window": sacc.TopHatWindow(LOW[band], HIGH[band])}), 1 / band_powers)
    logarithmic = write_sacc(lambda band: {"window": sacc.LogTopHatWindow(LOW[band], HIGH[band])})
    check(logarithmic, band_powers, quantity="band-power")


def test_cuts_reach_everything_and_may_remove_bad_points(load):
    kept = (ELL < 1000) & ~((BINS.sum(axis=1) == 1) & (ELL < 200))
    name = write_twopoint(values=np.where(kept, VALUES, np.nan))
    data = load(observed=name, x_max=1000, pair_cuts={"2-1": [200, 9000]})
    assert np.array_equal(data.observed, VALUES[kept]) and np.array_equal(data.bands.pairs, BINS[kept])
    assert np.allclose(predict(data), 1 / ELL[kept], atol=0)
    assert np.allclose(data.published.values, COVARIANCE[np.ix_(kept, kept)], atol=0)
    with pytest.raises(InputError, match="point 4: nan"):
        load(observed=name)
    with pytest.raises(InputError, match="no pair 1-3"):
        load(observed=name, pair_cuts={"1-3": [0, 1]})


def test_a_diagonal_sacc_covariance_stays_a_vector(load):
    data = load(observed=write_sacc(covariance=np.diag(WHOLE)))
    assert np.array_equal(data.published.values, np.diag(COVARIANCE))


def test_real_space_data_are_refused(load):
    file = sacc.Sacc()
    file.add_tracer("NZ", "source", Z, DENSITY[0])
    file.add_theta_xi("galaxy_shear_xi_plus", "source", "source", [1.0, 2.0], [1e-5, 2e-5])
    file.save_fits("xi.fits")
    for write in (lambda: "xi.fits", lambda: write_twopoint("xip", "G+R"), lambda: write_twopoint("En")):
        with pytest.raises(InputError, match=r"real-space.*Only harmonic-space"):
            load(observed=write())


def test_band_powers_are_not_taken_for_cl(load):
    for write in (write_twopoint, write_sacc):
        with pytest.raises(InputError, match=r"data\.quantity"):
            load(observed=write(values=VALUES * ELL**2))


def test_the_kids_release_gives_the_teams_chi_square(load, public_data):
    data = load(observed=str(public_data / "kids1000/bandpowers.fits"))
    residual = data.observed - np.loadtxt(public_data / "kids1000/team_best_fit.txt")
    assert (data.published.whiten(residual) ** 2).sum() == pytest.approx(152.8, abs=0.05)
    assert (data.bands.lower.min(), data.bands.upper.max()) == pytest.approx((100, 1500))
    assert data.redshifts.density.shape == (5, 119)
