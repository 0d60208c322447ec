import fcntl
import gzip
from pathlib import Path

import numpy as np
import pytest
import sacc
from astropy.io import fits
from astropy.table import Table

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.study.survey_settings import SurveySettings
from cmabc_hpc.inputs.surveys.binning import make_binning
from cmabc_hpc.inputs.surveys.windows import gather_redshifts

EDGES = np.geomspace(100, 1500, 5)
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


def write_twopoint(name="shear_cl", kind="GEF", values=VALUES, windows=None, matrices=None, **columns):
    def extension(table, name, **cards):
        hdu = fits.BinTableHDU(Table(table), name=name)
        hdu.header.update(cards)
        return hdu

    table = {"BIN1": BINS[:, 0] + 1, "BIN2": BINS[:, 1] + 1, "VALUE": values, "ANG": ELL, **columns}
    cards = {"2PTDATA": True, "QUANT2": kind, "KERNEL_1": "nz_source", "KERNEL_2": "nz_source"}
    cards |= {"WINDOWS": windows} if windows else {}
    covariances = [fits.ImageHDU(matrix, name=key) for key, matrix in (matrices or {"COVMAT": WHOLE}).items()]
    for covariance in covariances:
        covariance.header.update(COVDATA=True, NAME_0="ggl", STRT_0=0, NAME_1=name, STRT_1=3)
    hdus = [
        fits.PrimaryHDU(),
        *covariances,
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
    return np.array([window.weights @ (1 / window.ell) for window in data.layout.windows])


@pytest.mark.parametrize("write", [write_twopoint, write_sacc, lambda: write_sacc(name="sacc.h5")])
def test_a_survey_file_gives_its_shear_spectra_and_no_more(load, write):
    data = load(observed=write())
    assert np.array_equal(data.observed, VALUES) and np.array_equal(data.x, ELL)
    assert np.array_equal(data.pairs, BINS)
    assert np.allclose(data.layout.edges, [LOW, HIGH])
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
    check(write_sacc(lambda band: {"window": stored, "window_ind": band}), summed, windows="stored")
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
    assert np.array_equal(data.observed, VALUES[kept]) and np.array_equal(data.pairs, BINS[kept])
    assert np.allclose(predict(data), 1 / ELL[kept], atol=0)
    assert np.allclose(data.published.values, COVARIANCE[np.ix_(kept, kept)], atol=0)
    with pytest.raises(InputError, match="point 4: nan"):
        load(observed=name)
    with pytest.raises(InputError, match="no pair 1-3"):
        load(observed=name, pair_cuts={"1-3": [0, 1]})


def test_a_diagonal_sacc_covariance_stays_a_vector(load):
    data = load(observed=write_sacc(covariance=np.diag(WHOLE)))
    assert np.array_equal(data.published.values, np.diag(COVARIANCE))


def test_sampled_spectra_are_band_means_only_on_request(load):
    name = write_twopoint(windows="SAMPLE", ANGLEMIN=LOW, ANGLEMAX=HIGH)
    data = load(observed=name)
    assert np.allclose(predict(data), 1 / ELL, atol=0) and "band-mean" in data.notes[0].text
    assert np.allclose(make_binning(SurveySettings(), data, 2).widths, np.diff(EDGES))
    assert np.allclose(predict(load(observed=name, windows="band-mean")), 2 / (LOW + HIGH), atol=0)
    for write in (write_twopoint, write_sacc):
        means = load(observed=write(), windows="band-mean", ell_range=[100, 1500])
        assert np.allclose(predict(means), 2 / (LOW + HIGH), rtol=5e-3, atol=0)


def test_the_covariance_is_covmat_or_the_one_named(load):
    data = load(observed=write_twopoint(matrices={"NOISE": WHOLE / 9, "COVMAT": WHOLE}))
    assert np.allclose(data.published.values, COVARIANCE, atol=0)
    name = write_twopoint(matrices={"NOISE": WHOLE / 9, "TOTAL": WHOLE})
    with pytest.raises(InputError, match=r"data\.covmat; it has NOISE, TOTAL"):
        load(observed=name)
    assert np.allclose(load(observed=name, covmat="total").published.values, COVARIANCE, atol=0)


def test_a_covariance_of_more_rows_than_the_table_is_refused(load):
    with pytest.raises(InputError, match="has 12 rows, but its block of COVMAT has 13"):
        load(observed=write_twopoint(matrices={"COVMAT": np.eye(16)}))


def test_only_a_slight_asymmetry_is_averaged_away(load):
    def skewed(gap):
        return write_twopoint(matrices={"COVMAT": np.eye(15) + gap * np.eye(15, k=1)})

    data = load(observed=skewed(0.02))
    assert data.published.values[0, 1] == data.published.values[1, 0] == 0.01 and "0.02" in data.notes[1].text
    with pytest.raises(InputError, match="not symmetric"):
        load(observed=skewed(0.2))


def test_whole_limits_of_a_top_hat_are_a_range(load):
    edges = np.rint(EDGES).astype(int)
    name = write_sacc(lambda band: {"window": sacc.TopHatWindow(edges[band], edges[band + 1])})
    expected = [np.mean(1 / np.arange(edges[band], edges[band + 1])) for band in range(4)]
    assert np.allclose(predict(load(observed=name)), expected * 3, rtol=1e-12, atol=0)


def test_band_windows_that_are_no_means_are_not_used_silently(load):
    ell = np.arange(2, 1600)
    inside = (ell[:, None] >= EDGES[:-1]) & (ell[:, None] < EDGES[1:])
    mean = inside / inside.sum(axis=0)

    def write(weights):
        window = sacc.BandpowerWindow(ell, weights)
        return write_sacc(lambda band: {"window": window, "window_ind": band})

    with pytest.raises(InputError, match=r"sum to 97 to 737.*normalised"):
        load(observed=write(1.0 * inside))
    normalised = load(observed="sacc.fits", windows="normalised")
    assert np.allclose(predict(normalised)[:4], 1 / ell @ mean, atol=0)
    assert "sum to 3 to 3" in load(observed=write(3 * mean)).notes[1].text
    for factor in (np.ones(len(ell)), ell**2.0, ell * (ell + 1) / (2 * np.pi)):
        data = load(observed=write(mean * factor[:, None]))
        assert len(data.notes) == 1 and np.allclose(predict(data)[:4], factor / ell @ mean, atol=0)


def test_each_n_z_is_zero_outside_its_own_grid():
    grids = {"near": np.linspace(0.3, 0.6, 4), "far": np.linspace(0.9, 1.4, 6)}
    found = gather_redshifts({name: (z, np.ones(len(z))) for name, z in grids.items()}, "file")
    assert np.trapezoid(found.density, found.z) == pytest.approx([0.3, 0.5])


def test_n_z_columns_must_match_the_tracers_that_are_left(load):
    def without(dropped):
        file = sacc.Sacc()
        for index in range(3):
            file.add_tracer("NZ", f"source_{index}", Z, DENSITY[0])
            if index != dropped:
                file.add_ell_cl(
                    "galaxy_shear_cl_ee", f"source_{index}", f"source_{index}", CENTRES, VALUES[:4]
                )
        file.save_fits("dropped.fits", overwrite=True)
        return load(observed="dropped.fits")

    with pytest.raises(InputError, match=r"survey\.nz has 3 .* uses 2, those of source_1, source_2"):
        make_binning(SurveySettings(), without(0), bins=3)
    assert make_binning(SurveySettings(), without(0), bins=2).pairs.max() == 1
    assert make_binning(SurveySettings(), without(2), bins=3).pairs.max() == 1


def test_a_sacc_file_is_known_by_its_content(load):
    fits_bytes, hdf5_bytes = (Path(write_sacc(name=name)).read_bytes() for name in ("a.fits", "a.h5"))
    copies = {"b.sacc": gzip.compress(fits_bytes), "c.fits": hdf5_bytes, "d.gz": gzip.compress(hdf5_bytes)}
    for name, content in copies.items():
        Path(name).write_bytes(content)
    lens = fits.BinTableHDU(Table({"pdf_name": ["hist"]}), name="tracer:QPNZ:lens")
    lens.header.update(SACCTYPE="tracer", SACCCLSS="QPNZ", SACCNAME="lens", SACCPART="meta")
    with fits.open("a.fits") as hdus:
        fits.HDUList([*hdus, lens]).writeto("lens.fits")
    with Path("a.h5").open() as locked:
        fcntl.flock(locked, fcntl.LOCK_EX)
        for name in (*copies, "lens.fits", "a.h5"):
            data = load(observed=name)
            assert np.array_equal(data.observed, VALUES)
            assert np.allclose(data.published.values, COVARIANCE, atol=0)


def test_band_powers_are_not_taken_for_cl(load):
    for write in (write_twopoint, write_sacc):
        with pytest.raises(InputError, match=r"data\.quantity"):
            load(observed=write(values=VALUES * ELL**2))


def test_the_kids_release_gives_the_teams_chi_square(load, public_data):
    data = load(observed=str(public_data / "kids1000/bandpowers.fits"))
    residual = data.observed - np.loadtxt(public_data / "kids1000/team_best_fit.txt")
    assert (data.published.whiten(residual) ** 2).sum() == pytest.approx(152.8, abs=0.05)
    assert (data.layout.edges.min(), data.layout.edges.max()) == pytest.approx((100, 1500))
    assert data.redshifts.density.shape == (5, 119)
