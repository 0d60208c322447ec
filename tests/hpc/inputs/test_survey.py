import numpy as np
import pytest

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.study.parse import parse_table
from cmabc_hpc.inputs.study.survey_settings import SurveySettings


def test_the_defaults_are_the_papers_survey():
    survey = SurveySettings()
    assert np.diff(survey.multipoles()) == pytest.approx([441.667] * 9, abs=1e-3)
    per_steradian = 30 * 41252.96 * 3600 / (4 * np.pi)
    assert survey.noise(np.ones(1), "paper") * per_steradian == pytest.approx([0.31**2])
    assert survey.noise(np.ones(1), "knox") * per_steradian == pytest.approx([0.31**2 / 2])


def test_bins_share_one_density_and_keep_their_own():
    shares = np.array([0.25, 0.75])
    shared = SurveySettings(density=(40,)).noise(shares, "knox")
    np.testing.assert_allclose(shared, SurveySettings(density=(10, 30)).noise(shares[::-1], "knox"))
    with pytest.raises(InputError, match="sigma_eps has 3 values for 2 redshift bins"):
        SurveySettings(sigma_eps=(0.3, 0.3, 0.3)).noise(shares, "knox")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"ell_min": 5000}, "ell_min = 5000 must be below"),
        ({"ell": [100, 50]}, "must increase"),
        ({"ell": [100], "bands": True}, "two or more"),
        ({"bins": 0}, "1 to 30"),
        ({"bins": [0.5, 0.2]}, "edges must increase"),
        ({"f_sky": 15000}, "at most 1"),
    ],
)
def test_a_bad_survey_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        parse_table(SurveySettings, table, "survey")
