import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.study.survey_settings import SurveySettings
from cmabc_hpc.inputs.surveys.galaxies import from_formula, from_table

Z = np.linspace(0, 2, 41)
BUMP = np.exp(-((Z - 1) ** 2) / 0.05)


@given(st.integers(1, 8), st.sampled_from([0, 0.05]))
def test_bins_add_up_to_the_whole_distribution(bins, scatter):
    sources = from_formula(SurveySettings(bins=bins, photo_z_scatter=scatter))
    np.testing.assert_allclose(sources.shares @ sources.below, from_formula(SurveySettings()).below[0])
    np.testing.assert_allclose(sources.shares, 1 / bins, rtol=0.06 if scatter else 1e-9)


def test_photometric_scatter_sets_the_width_of_a_thin_bin():
    sources = from_formula(SurveySettings(bins=(0.895, 0.905), photo_z_scatter=0.02))
    variance = np.cov(sources.z, aweights=sources.density[0].clip(0), ddof=0)
    assert np.sqrt(variance) == pytest.approx(0.02 * 1.9, rel=0.02)


@given(st.floats(-0.2, 0.2))
def test_a_shift_raises_the_mean_redshift_by_as_much(shift):
    edges = np.linspace(0, 2.5, 501)
    cells = from_table(Z, BUMP[None], "").in_cells(edges[None] - shift)[0]
    assert cells @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(1 + shift, abs=1e-5)


@pytest.mark.parametrize(
    ("z", "rows", "message"),
    [
        (Z[::-1], [BUMP], "z must come first"),
        (Z, [BUMP, 0 * BUMP], "bin 2 is zero or negative"),
        (100 * Z, [BUMP], "reaches z = 10"),
    ],
)
def test_a_bad_table_is_refused(z, rows, message):
    with pytest.raises(InputError, match=message):
        from_table(z, np.array(rows), "nz.txt")


def test_an_empty_bin_is_refused():
    with pytest.raises(InputError, match="bin 2 holds no galaxies"):
        from_formula(SurveySettings(bins=(0.5, 3.0, 4.0)))
