import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.survey_settings import SurveySettings
from cmabc_hpc.inputs.surveys.binning import make_binning
from cmabc_hpc.models.quadratic import quadratic_spectrum
from cmabc_hpc.theory.binning import sample_smoothly
from cmabc_hpc.theory.interpolation import interpolation_matrix
from cmabc_hpc.theory.layout import Layout
from cmabc_hpc.theory.limber import spin_factor
from cmabc_hpc.theory.statistics.base import SpectralWindow


@given(st.sampled_from([4, 6]), st.integers(6, 30), st.integers(0, 1000))
def test_interpolation_is_exact_for_a_polynomial_of_its_order(points, count, seed):
    rng = np.random.default_rng(seed)
    curve, grid, x = np.poly1d(rng.normal(size=points)), np.linspace(-1, 2, count), rng.uniform(-1, 2, 20)
    np.testing.assert_allclose(interpolation_matrix(grid, x, points) @ curve(grid), curve(x), atol=1e-10)


@given(st.integers(2, 300), st.integers(1, 3000))
def test_few_multipoles_give_a_spectrum_at_all(lowest, count):
    def spectrum(ell):
        return quadratic_spectrum(0.3, 0.8, ell) * spin_factor(ell)

    ell = np.arange(lowest, lowest + count, dtype=float)
    sampling = sample_smoothly(ell)
    assert len(sampling.ell) < 110
    np.testing.assert_allclose(sampling.in_bands(spectrum(sampling.ell)), spectrum(ell), rtol=2e-5)


def test_bands_hold_each_mode_once():
    survey = SurveySettings(bands=True, ell_min=10, ell_max=1000, ell_count=4, ell_spacing="log")
    binning = make_binning(survey, Data(), bins=2)
    assert binning.pairs.tolist() == [[0, 0]] * 4 + [[0, 1]] * 4 + [[1, 1]] * 4
    assert [(binning.ell[row > 0][0], binning.ell[row > 0][-1]) for row in binning.windows] == [
        (10, 31),
        (32, 99),
        (100, 316),
        (317, 999),
    ]
    np.testing.assert_allclose(binning.windows[0, :22], (2 * np.arange(10, 32) + 1) / (32**2 - 10**2))


def test_rounded_multipoles_become_the_surveys_own():
    exact = SurveySettings().multipoles()
    assert np.array_equal(make_binning(SurveySettings(), Data(x=exact.round(2)), bins=1).x, exact)


def test_the_datas_multipoles_replace_the_surveys_in_any_order():
    binning = make_binning(SurveySettings(), Data(x=np.array([300.0, 100, 200])), bins=1)
    assert binning.ell[binning.band].tolist() == binning.x.tolist() == [300, 100, 200]
    assert binning.widths.tolist() == [100, 100, 100]


def test_windows_at_a_few_multipoles_count_all_the_modes_of_their_bands():
    windows = (
        SpectralWindow(np.array([150.0]), np.ones(1), 100, 200),
        SpectralWindow(np.array([250.0, 350]), np.full(2, 0.5), 200, 400),
    )
    layout = Layout(np.full(2, "cl"), np.array([150.0, 300]), np.zeros((2, 2), int), windows)
    assert make_binning(SurveySettings(), Data(layout=layout), bins=1).widths.tolist() == [100, 100, 100]


@pytest.mark.parametrize(
    ("survey", "x", "bins", "message"),
    [
        ({}, [1.4, 2.7, 3.6], 1, 'x_scale = "log10"'),
        ({}, [100, 200, 100, 200], 1, "survey.bins"),
        ({}, [100, 100, 100, 200, 200, 200], 2, "1-1, 1-2"),
        ({"bands": True}, [100, 200], 1, "has 2 points"),
        ({"bands": True, "ell": (50, 150, 180)}, [100, 200], 1, "outside its band from 150 to 180"),
        ({"bands": True, "ell": (2.1, 2.9, 100)}, [100], 1, "no whole multipole"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(survey, x, bins, message):
    with pytest.raises(InputError, match=message):
        make_binning(SurveySettings(**survey), Data(x=np.array(x, float)), bins)
