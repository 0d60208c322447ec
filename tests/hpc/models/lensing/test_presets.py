"""The survey presets against the teams' files. The benchmarks survey_*.py do the same at full size."""

import sys

import numpy as np
import pytest

from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.errors import InputError
from problem_support import ready_problem
from support import ROOT, run_job, summary

sys.path.insert(0, str(ROOT / "benchmarks"))

import survey_theory
from survey_support import FILES, chi_square, observed, survey_study, team_point

pytestmark = pytest.mark.usefixtures("public_data")


@pytest.mark.parametrize(
    ("preset", "points", "free"),
    list(zip(FILES, (120, 75, 225, 126, 273, 348), (12, 12, 13, 20, 17, 24), strict=True)),
)
def test_a_preset_needs_only_its_file(preset, points, free):
    problem = build_problem(survey_study(preset))
    assert (problem.size, len(problem.parameters.free), problem.n_s) == (points, free, (10,))
    assert problem.parameters.reported[-2:] == ("Omega_m", "sigma_8")
    with pytest.raises(InputError, match=r"data.observed=FILE. It is published at https://\S+, as \S+fits$"):
        build_problem(load_study(preset))


@pytest.mark.parametrize(
    ("preset", "first", "name"),
    [
        ("kids1000-xipm", "dz_1", "kids1000/dz_covariance.txt"),
        ("des-kids", "dz_5", "kids1000/dz_covariance.txt"),
        ("kids-legacy", "dz_1", "kids_legacy/dz_covariance.txt"),
        ("kids-legacy", "A_IA", "kids_legacy/ia_covariance.txt"),
    ],
)
def test_the_joint_priors_are_the_teams(public_data, preset, first, name):
    parameters, theirs = load_study(preset).parameters, np.loadtxt(public_data / name)
    block = slice(start := parameters.free.index(first), start + len(theirs))
    ratios = np.linalg.eigvals(parameters.prior.precision[block, block] @ theirs)
    np.testing.assert_allclose(ratios, 1, atol=5e-3)


def test_the_cosebis_are_the_kids_teams():
    assert survey_theory.against_vector("kids1000-cosebis", "a", "team_a_cosebis.txt") < 0.02
    assert survey_theory.against_vector("kids1000-bandpowers", "a", "team_a_bandpowers.txt") < 0.02


@pytest.mark.slow
def test_xi_is_the_kids_teams_and_pyccls():
    assert survey_theory.against_vector("kids1000-xipm", "c", "team_c_xipm.txt") < 0.15
    assert survey_theory.against_pyccl() < 0.01


@pytest.mark.slow
def test_the_joint_chi_square_is_the_teams():
    found = survey_theory.against_data("des-kids", survey_theory.JOINT_POINT)
    assert found == pytest.approx(survey_theory.JOINT_CHI_SQUARE, abs=0.3)


@pytest.fixture(scope="module")
def xi():
    """The whole preset, whose emulator is then in the cache."""
    return ready_problem(survey_study("kids1000-xipm"))


def run_xi(folder, settings):
    run_job("kids1000-xipm", "--out", folder, "--set", observed("kids1000-xipm"), settings=settings)
    return [row for row in summary(folder) if row["parameter"] in ("S8", "Omega_m", "A_IA")]


@pytest.mark.slow
def test_the_emulator_holds_at_the_best_fit_and_in_the_corners(xi):
    best = xi.parameters.theta_of(team_point("d")[0])
    # The least dark matter with the most baryons, and the reverse, at both ends of S8.
    ends = [{"omch2": 0.051, "ombh2": 0.026, "h": 0.82}, {"omch2": 0.255, "ombh2": 0.019, "h": 0.64}]
    corners = [xi.parameters.theta_of(end | {"S8": s8}) for end in ends for s8 in (0.1, 1.3)]
    theta = np.array([best, *corners])
    errors = chi_square(xi.data.published, xi.model.mean(theta) - xi.model.direct(theta))
    assert errors[0] < 0.01 and errors.max() < 0.5


@pytest.mark.slow
def test_the_whole_covariance_and_ten_draws_give_the_known_s8(xi, tmp_path):
    settings = {"study.methods": ["likelihood", "abc-calibrated"], "study.replicates": 8}
    rows = run_xi(tmp_path, settings | {"likelihood.effective": 400})
    s8 = {row["method"]: row for row in rows if row["parameter"] == "S8"}
    whole, ten = s8["likelihood"], s8["abc-calibrated"]
    assert whole["mean"] == pytest.approx(0.767, abs=0.005)
    assert whole["width68"] == pytest.approx(0.020, rel=0.2)
    assert ten["median"] == pytest.approx(whole["median"], abs=0.5 * whole["width68"])
    # An SD from ten simulations scatters by 24%, and the mean of eight by 8%.
    assert ten["width68"] / whole["width68"] == pytest.approx(1.05, abs=0.25)


@pytest.mark.slow
def test_mocks_with_truths_from_the_prior_are_covered(xi, tmp_path):
    rows = run_xi(tmp_path, {"study.truths": "prior", "study.replicates": 15})
    # Three binomial errors of 45 intervals. Ones half as wide would cover 38% and 67%.
    assert 0.47 < np.mean([row["coverage68"] for row in rows]) < 0.89
    assert np.mean([row["coverage95"] for row in rows]) > 0.85
