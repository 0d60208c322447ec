"""Correlation functions, COSEBIs and band powers, from survey files and plain tables."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
import sacc
from astropy.io import fits
from astropy.table import Table

from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.load import load_data
from cmabc_hpc.inputs.study.data_settings import DataSettings
from cmabc_hpc.inputs.study.survey_settings import WHOLE_SKY, SurveySettings
from cmabc_hpc.inputs.surveys.binning import describe_layout, make_binning
from cmabc_hpc.inputs.surveys.shape_noise import survey_depth
from cmabc_hpc.theory.covariance.gaussian import gaussian_covariance
from cmabc_hpc.theory.statistics.base import ARCMIN
from cmabc_hpc.theory.statistics.cosebis import Cosebi
from cmabc_hpc.theory.statistics.xi import Annulus

EDGES = np.geomspace(2, 200, 5)
CENTRES = np.sqrt(EDGES[1:] * EDGES[:-1])
PAIRS = np.array([(0, 0), (0, 1), (1, 1)])
Z = np.linspace(0.05, 2, 20)
#: Twelve points each of xi+ and xi- of the sample "wide", and then nine COSEBIs of the sample "deep".
VALUES = np.arange(1.0, 34)
COVARIANCE = np.cov(np.random.default_rng(2).normal(size=(33, 80)))
X = np.concatenate([np.tile(CENTRES, 6), np.tile([1, 2, 3], 3)])
BINS = np.vstack([*[np.repeat(PAIRS, 4, axis=0)] * 2, np.repeat(PAIRS, 3, axis=0) + 2])
WINDOWS = [Annulus(order, *edges) for order in (0, 4) for edges in list(pairwise(EDGES)) * 3]
WINDOWS += [Cosebi(n, 2, 200) for n in (1, 2, 3)] * 3


def write_twopoint(edges=False, unit="arcmin", in_arcmin=1):
    """The tables are not in the covariance's order, and xi+- name their n(z) by half of its name."""
    hdus = [fits.PrimaryHDU(), fits.ImageHDU(COVARIANCE, name="COVMAT")]
    hdus[1].header.update(NAME_0="xip", STRT_0=0, NAME_1="xim", STRT_1=12, NAME_2="En", STRT_2=24)
    for name, rows, quantities, kernel in (
        ("En", slice(24, 33), ("GEF", "GBF"), "nz_source_deep"),
        ("xim", slice(12, 24), ("G-R", "G-R"), "nz_source"),
        ("xip", slice(0, 12), ("G+R", "G+R"), "nz_source"),
    ):
        table = Table({"BIN1": BINS[rows, 0] % 2 + 1, "BIN2": BINS[rows, 1] % 2 + 1, "VALUE": VALUES[rows]})
        table["ANG"] = X[rows] / (1 if name == "En" else in_arcmin)
        table["ANG"].unit = unit
        if edges and name != "En":
            table["ANGLEMIN"], table["ANGLEMAX"] = np.tile([EDGES[:-1], EDGES[1:]], 3) / in_arcmin
        hdus.append(fits.BinTableHDU(table, name=name))
        hdus[-1].header.update({"2PTDATA": True}, QUANT1=quantities[0], QUANT2=quantities[1])
        hdus[-1].header.update(KERNEL_1=kernel, KERNEL_2=kernel, N_ZBIN_1=2, N_ZBIN_2=2)
    for name, power in (("nz_source_deep", 3), ("nz_source_wide", 1)):
        hdus.append(
            fits.BinTableHDU(Table({"Z_MID": Z, "BIN1": Z**power, "BIN2": Z ** (power + 1)}), name=name)
        )
        hdus[-1].header.update(NGAL_1=power, NGAL_2=power + 1, SIG_E_1=0.25, SIG_E_2=0.25)
    fits.HDUList(hdus).writeto("joint.fits", overwrite=True)
    return "joint.fits"


def write_sacc(edges=False, order=range(33)):
    file, names = sacc.Sacc(), ["broad_0", "broad_1", "deep_0", "deep_1"]
    for power, name in enumerate(names, 1):
        file.add_tracer("NZ", name, Z, Z**power)
    for index in order:
        window = WINDOWS[index]
        if index < 24:
            kind = "galaxy_shear_xi_plus" if window.order == 0 else "galaxy_shear_xi_minus"
            tags = {"theta": X[index]} | (
                {"window": sacc.TopHatWindow(window.lower, window.upper)} if edges else {}
            )
        else:
            kind = "galaxy_shear_cosebi_ee"
            tags = {"n": window.n} | ({"theta_min": 2, "theta_max": 200} if edges else {})
        file.add_data_point(kind, tuple(names[bin] for bin in BINS[index]), VALUES[index], **tags)
    file.add_covariance(COVARIANCE[np.ix_(order, order)])
    file.save_fits("joint.sacc", overwrite=True)
    return "joint.sacc"


def assert_holds(data, rows):
    assert np.array_equal(data.observed, VALUES[rows]) and np.allclose(data.x, X[rows])
    assert np.array_equal(data.layout.pairs, BINS[rows])
    for found, index in zip(data.layout.windows, rows, strict=True):
        assert type(found) is type(WINDOWS[index]) and vars(found) == pytest.approx(vars(WINDOWS[index]))


def study_of(**tables):
    return study_from_table({"model": {"kind": "affine"}, "parameters": {"a": {"min": 0, "max": 1}}} | tables)


@pytest.mark.parametrize("write", [write_twopoint, write_sacc])
@pytest.mark.parametrize("edges", [False, True])
def test_two_surveys_make_one_vector(load, write, edges):
    data = load(observed=write(edges), theta_range=[2, 200])
    assert_holds(data, range(33))
    assert np.allclose(data.published.values, COVARIANCE)
    np.testing.assert_allclose(data.redshifts.density, Z ** np.arange(1, 5)[:, None], rtol=1e-12)
    assert [sample.bins for sample in data.redshifts.samples] == [range(2), range(2, 4)]


def test_sacc_points_keep_their_order(load):
    order = np.random.default_rng(0).permutation(33)
    data = load(observed=write_sacc(True, order))
    assert_holds(data, order)
    assert np.allclose(data.published.values, COVARIANCE[np.ix_(order, order)])


def test_angles_are_converted_to_arcmin(load):
    assert_holds(load(observed=write_twopoint(True, "deg", 60), statistics=["xip", "xim"]), range(24))


def test_one_statistic_brings_only_its_own_sample(load):
    for keys in ({"observed": write_twopoint(), "statistics": "cosebis"}, {"observed": "joint.fits:En"}):
        data = load(theta_range=[2, 200], **keys)
        assert np.array_equal(data.pairs, BINS[24:] - 2) and np.array_equal(data.redshifts.density[0], Z**3)
        assert np.allclose(data.published.values, COVARIANCE[24:, 24:])


@pytest.mark.parametrize("write", [write_twopoint, write_sacc])
def test_missing_scales_are_asked_for_by_the_model_that_needs_them(load, write):
    name = write()
    assert np.array_equal(load(observed=name).observed, VALUES)
    for keys, question in (
        ({}, r"bin edges of xip.*data\.theta_range"),
        ({"theta_edges": list(EDGES)}, "range of its"),
    ):
        with pytest.raises(InputError, match=question):
            make_binning(SurveySettings(), load(observed=name, **keys), 4)
    data = load(observed=name, theta_edges=list(EDGES), theta_range={"cosebis": [2, 200]})
    assert_holds(data, range(33))
    assert make_binning(SurveySettings(), data, 4).windows.shape[0] == 11


@pytest.mark.parametrize("span", [[2, 180], [0.5, 300], [3, 300], [2 / 60, 200 / 60]])
def test_a_range_that_is_not_the_files_is_refused(load, span):
    with pytest.raises(InputError, match=r"data\.theta_range does not fit"):
        load(observed=write_twopoint(), theta_range=span)


def test_a_file_that_lacks_bins_needs_their_number(load):
    rows = [index for index in range(24) if index % 4]
    with pytest.raises(InputError, match=r"data\.points"):
        load(observed=write_sacc(order=rows), theta_range=[2, 200])
    assert_holds(load(observed="joint.sacc", theta_range=[2, 200], points=4), rows)
    only_xim = [*range(12), *rows[9:]]
    assert_holds(load(observed=write_sacc(order=only_xim), theta_range=[2, 200]), only_xim)


def test_cuts_go_by_statistic_sample_and_pair(load):
    cuts = {"xim": [10, 300], "xip 2-1": [1, 50], "deep 1-1": "drop", "cosebis 4-4": [1, 2]}
    data = load(observed=write_twopoint(), theta_range=[2, 200], cuts=cuts)
    cut = [7, 12, 16, 20, 24, 25, 26, 32]
    kept = np.delete(np.arange(33), cut)
    assert_holds(data, kept)
    assert np.allclose(data.published.values, COVARIANCE[np.ix_(kept, kept)])
    record = describe_layout(make_binning(SurveySettings(), data, 4), data)
    assert np.array_equal(record["cut_y"], VALUES[cut]) and np.array_equal(record["cut_pairs"], BINS[cut] + 1)
    assert list(record["samples"]) == ["wide", "wide", "deep", "deep"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"x_min": 3}, "ambiguous"),
        ({"cuts": {"xi_m": [1, 2]}}, "Did you mean 'xim'"),
        ({"cuts": {"xip 3-3": [1, 2]}}, "no pair xip 3-3"),
        ({"cuts": {"deep 1-3": [1, 2]}}, "count from 1 to 2"),
        ({"cuts": {"xip": [5]}}, "lowest and highest"),
        ({"statistics": ["cl"]}, "has no cl"),
        ({"statistics": ["cosebi"]}, "Did you mean 'cosebis'"),
        ({"theta_range": [200, 2]}, "rising"),
    ],
)
def test_keys_that_cannot_be_meant_are_refused(load, keys, message):
    with pytest.raises(InputError, match=message):
        load(observed=write_twopoint(), **{"theta_range": [2, 200]} | keys)


def test_a_plain_table_takes_its_layout_from_the_study(load):
    keys = {"statistics": ["xip", "xim"], "theta_range": [2, 200], "points": 4}
    np.savetxt("y.txt", VALUES[:24])
    np.savetxt("xy.txt", np.column_stack([X, VALUES])[:24])
    for name in ("y.txt", "xy.txt"):
        assert_holds(load(observed=name, **keys), range(24))
    data = load(observed="y.txt", cuts={"xim 2-2": "drop"}, **keys)
    assert_holds(data, range(20))
    mocks = make_binning(
        SurveySettings(), Data(), 2, study_of(data=keys | {"cuts": {"xim 2-2": "drop"}}).data
    )
    assert (
        np.array_equal(mocks.windows, make_binning(SurveySettings(), data, 2).windows) and len(mocks.x) == 20
    )

    with pytest.raises(InputError, match="points of 2 redshift bins"):
        make_binning(SurveySettings(), data, 3)
    with pytest.raises(InputError, match="gives 10 to each pair"):
        load(observed="y.txt", **keys | {"points": 5})
    with pytest.raises(InputError, match="at point 1, where"):
        load(observed="xy.txt", **keys | {"points": 12})
    with pytest.raises(InputError, match=r"data\.statistics"):
        load(observed="y.txt", theta_range=[2, 200])


def test_angles_beyond_the_models_reach_are_refused():
    settings = DataSettings(statistics=("xip",), theta_range=(0.01, 4.0), points=4)
    with pytest.raises(InputError, match="in arcmin"):
        make_binning(SurveySettings(), Data(), 1, settings)


def test_depth_comes_from_the_study_before_the_file():
    def depth(name, **survey):
        tables = {"data": {"observed": name, "theta_range": [2, 200]}, "covariance": {"guide": "gaussian"}}
        study = pickle.loads(pickle.dumps(study_of(survey=survey, **tables)))
        return survey_depth(study, load_data(study), np.full(4, 0.25))

    noise, f_sky = depth(write_twopoint(), area={"wide": 4000, "deep": 800}, overlap=100)
    assert noise / ARCMIN**2 == pytest.approx(0.25**2 / np.arange(1, 5))
    assert f_sky * WHOLE_SKY == pytest.approx(np.kron([[4000, 100], [100, 800]], np.ones((2, 2))))
    noise, f_sky = depth("joint.fits", area=800, density=30)
    assert noise / ARCMIN**2 == pytest.approx([0.25**2 / 7.5] * 4) and f_sky == 800 / WHOLE_SKY
    with pytest.raises(InputError, match=r"needs survey\.area \(in square degrees\)\.$"):
        depth("joint.fits")
    with pytest.raises(InputError, match=r"needs survey\.density"):
        depth(write_sacc(), area=800)
    with pytest.raises(InputError, match=r"wide = \.\.\., deep = \.\.\."):
        depth("joint.fits", area={"wide": 4000})
    with pytest.raises(InputError, match="contradicts"):
        depth("joint.fits", area=800, f_sky=0.1)


@pytest.mark.parametrize(
    ("statistic", "cuts", "most"), [("bandpowers", {}, 0.005), ("cosebis", {"cosebis": [1, 5]}, 0.001)]
)
def test_the_kids_teams_spectra_give_their_vectors_and_errors(public_data, statistic, cuts, most):
    from scipy.interpolate import CubicSpline

    folder = public_data / "kids1000"
    keys = {"observed": str(folder / f"{statistic}.fits"), "theta_range": [0.5, 300], "cuts": cuts}
    study = study_of(data=keys, survey={"area": 777.4})
    data = load_data(study)
    binning, table = make_binning(study.survey, data, 5), np.loadtxt(folder / "team_a_cl.txt")
    ell = binning.ell.clip(max=table[-1, 0])
    spectra = np.zeros((5, 5, len(ell)))
    spectra[np.triu_indices(5)] = spectra[np.triu_indices(5)[::-1]] = (
        CubicSpline(np.log(table[:, 0]), table[:, 1:] * table[:, :1])(np.log(ell)).T * ell / binning.ell**2
    )
    mean = (spectra @ binning.windows.T)[*binning.pairs.T, binning.band]
    assert (data.published.whiten(mean - np.loadtxt(folder / f"team_a_{statistic}.txt")) ** 2).sum() < most
    noise, f_sky = survey_depth(study, data, np.full(5, 0.2))
    ours = gaussian_covariance(spectra, binning, noise=noise, f_sky=f_sky, convention="knox")
    # Theirs adds the survey's edges and the non-Gaussian terms.
    assert 1 < np.median(np.linalg.eigvalsh(ours.whiten(ours.whiten(data.published.values).T))) < 1.15
