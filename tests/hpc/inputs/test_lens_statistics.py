"""The statistics of lenses, from survey files and plain tables."""

import numpy as np
import pytest

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.load import load_data
from lensing_support import lensing_study

Z = np.linspace(0, 2, 41)
THETA = np.sqrt(np.geomspace(10, 100, 4)[1:] * np.geomspace(10, 100, 4)[:-1])
ALL = {"statistics": ["xip", "gammat", "wtheta"], "theta_range": [10, 100]}

#: One source bin and two lens bins, counted from 0 with the lens first.
PAIRS = {"xip": [(0, 0)], "gammat": [(0, 0), (1, 0)], "wtheta": [(0, 0), (0, 1), (1, 1)]}
POINTS = [(name, *pair, x) for name, pairs in PAIRS.items() for pair in pairs for x in THETA]
SOURCES, LENSES = [Z], [Z**2, Z**3]


def load(path, survey=(), **keys):
    data = {"observed": str(path), **keys}
    return load_data(lensing_study({"Omega_m": (0.2, 0.4)}, data=data, survey=dict(survey)))


def points_of(data):
    points = zip(data.layout.statistic, data.layout.ordered_pairs, data.x, strict=True)
    return [(name, *pair, x) for name, pair, x in points]


def write_twopoint(path, source_first):
    from astropy.io import fits
    from astropy.table import Table

    hdus = [fits.PrimaryHDU()]
    quantities = {"xip": ("G+R", "G+R"), "gammat": ("GPR", "G+R"), "wtheta": ("GPR", "GPR")}
    for name, both in quantities.items():
        rows, step = np.array([point[1:] for point in POINTS if point[0] == name]), -1 if source_first else 1
        bins = rows[:, :2].T[::step] + 1
        hdu = fits.BinTableHDU(
            Table({"BIN1": bins[0], "BIN2": bins[1], "ANG": rows[:, 2], "VALUE": rows[:, 2]}), name=name
        )
        hdu.header["2PTDATA"] = True
        for side, quantity in enumerate(both[::step], 1):
            hdu.header[f"QUANT{side}"] = quantity
            hdu.header[f"KERNEL_{side}"] = "nz_lens" if quantity == "GPR" else "nz_source"
        hdus.append(hdu)
    for name, curves in (("nz_source", SOURCES), ("nz_lens", LENSES)):
        columns = {f"BIN{number}": curve for number, curve in enumerate(curves, 1)}
        hdus.append(fits.BinTableHDU(Table({"Z_MID": Z, **columns}), name=name))
    fits.HDUList(hdus).writeto(path)
    return path


def write_sacc(path, source_first):
    """The tracers' names tell nothing of their roles."""
    import sacc

    file, lenses = sacc.Sacc(), ["red_0", "red_1"]
    for name, curve in zip(["blue", *lenses], SOURCES + LENSES, strict=True):
        file.add_tracer("NZ", name, Z, curve)
    for name, a, b, x in POINTS:
        kind, tracers = {
            "xip": ("galaxy_shear_xi_plus", ("blue", "blue")),
            "gammat": ("galaxy_shearDensity_xi_t", (lenses[a], "blue")[:: -1 if source_first else 1]),
            "wtheta": ("galaxy_density_xi", (lenses[a], lenses[b])),
        }[name]
        file.add_data_point(kind, tracers, x, theta=x)
    file.save_fits(str(path))
    return path


@pytest.mark.parametrize("write", [write_twopoint, write_sacc])
@pytest.mark.parametrize("source_first", [False, True])
def test_a_file_gives_each_point_its_lens_and_its_source(tmp_path, write, source_first):
    data = load(write(tmp_path / "data.fits", source_first), **ALL)
    assert points_of(data) == POINTS
    np.testing.assert_allclose(data.redshifts.density, SOURCES)
    np.testing.assert_allclose(data.lenses.density, LENSES)


@pytest.mark.parametrize("write", [write_twopoint, write_sacc])
def test_a_study_that_names_no_statistics_reads_shear_and_is_told_of_the_rest(tmp_path, write):
    data = load(write(tmp_path / "data.fits", False), theta_range=[10, 100])
    assert points_of(data) == POINTS[:3] and data.lenses is None
    assert 'set data.statistics = ["xip", "gammat", "wtheta"]' in data.notes[0].text


@pytest.mark.parametrize(
    ("words", "dropped"),
    [
        ("gammat 2-1", {("gammat", 1, 0)}),
        ("wtheta 2-1", {("wtheta", 0, 1)}),
        ("gammat *-1", {("gammat", 0, 0), ("gammat", 1, 0)}),
        ("2-*", {("gammat", 1, 0), ("wtheta", 0, 1), ("wtheta", 1, 1)}),
        ("wtheta cross", {("wtheta", 0, 1)}),
        ("lens 1-1", {("gammat", 0, 0), ("wtheta", 0, 0)}),
    ],
)
def test_cuts_name_pairs_with_the_lens_first(tmp_path, words, dropped):
    data = load(write_twopoint(tmp_path / "data.fits", False), cuts={words: "drop"}, **ALL)
    assert points_of(data) == [point for point in POINTS if point[:3] not in dropped]


def test_a_cut_of_a_pair_that_is_turned_round_is_refused(tmp_path):
    with pytest.raises(InputError, match="has no pair gammat 1-2"):
        load(write_twopoint(tmp_path / "data.fits", False), cuts={"gammat 1-2": "drop"}, **ALL)


@pytest.mark.parametrize("left_out", [(), ("wtheta", 0, 1)])
def test_a_plain_table_may_pair_each_lens_bin_with_itself_alone(tmp_path, left_out):
    expected = [point for point in POINTS if point[:3] != left_out]
    np.savetxt(tmp_path / "y.txt", np.linspace(1, 2, len(expected)))
    assert points_of(load(tmp_path / "y.txt", {"lens_bins": 2}, points=3, **ALL)) == expected
    with pytest.raises(InputError, match=r"gives 30 for the 1 source and 3 lens bins of \[survey\], or 21"):
        load(tmp_path / "y.txt", {"lens_bins": 3}, points=3, **ALL)


def test_the_two_files_of_des_y1_hold_the_same_points(public_data):
    keys = {"statistics": ["xip", "xim", "gammat", "wtheta"], "theta_range": [2.5, 250], "points": 20}
    one, other = (
        load(public_data / "des_y1_3x2pt" / name, **keys) for name in ("twopoint.fits", "sacc.hdf5")
    )
    first, second = (
        np.lexsort([data.x, *data.layout.ordered_pairs.T, data.layout.statistic]) for data in (one, other)
    )
    assert len(first) == 457
    np.testing.assert_allclose(one.observed[first], other.observed[second])
    np.testing.assert_allclose(
        one.published.values[np.ix_(first, first)], other.published.values[np.ix_(second, second)]
    )
    np.testing.assert_allclose(one.lenses.density, other.lenses.density)


def test_lssts_spectra_keep_their_windows(public_data):
    data = load(public_data / "lsst_y1_3x2pt" / "sacc.fits", statistics=["cl", "cl_ggl", "cl_clustering"])
    assert np.unique(data.layout.statistic, return_counts=True)[1].tolist() == [300, 100, 140]
    lens, source = data.pairs[data.layout.statistic == "cl_ggl"].T
    assert data.layout.is_spectral and (lens < source).all()
