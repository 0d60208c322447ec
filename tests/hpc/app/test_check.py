"""The check command, from its arguments to what it stores and says."""

import numpy as np
import pytest

from check_support import SLOPES, TRUTH, check, errors_of, write_study
from cmabc_analysis import open_result
from cmabc_analysis.report.check import check_parts
from cmabc_analysis.report.view import View
from cmabc_hpc.core.errors import InputError
from support import run_job


def study_in(folder, **options):
    return write_study(folder, np.random.default_rng(1), **options)


def quantiles(folder):
    return np.array([row["quantiles"] for row in open_result(folder).rows("check")])


def test_a_sound_study_passes_and_more_mocks_add_to_the_stored_ones(tmp_path, capsys):
    study = study_in(tmp_path, groups=2, scale=0.1)
    check(study, "--mocks", 3)
    first = quantiles(tmp_path / "out")
    found = check(study, "--mocks", 40)
    assert not found["failed"] and found["trials"] == 40
    assert np.all(np.abs(found["rates"].T - [0.68, 0.95]) < 3 * found["rate_errors"])
    assert np.array_equal(quantiles(tmp_path / "out")[:3], first)
    result = open_result(tmp_path / "out")
    assert (result.count("runs"), result.count("check"), result.count("unfinished")) == (1, 40, 0)
    assert "too few to hold out" in capsys.readouterr().out
    tables = [part.name for part in check_parts(View(result, "")) if hasattr(part, "rows")]
    assert tables == ["check-coverage", "check-agreement"]


def test_a_model_that_misses_its_simulations_fails(tmp_path):
    found = check(study_in(tmp_path, n_s=40, bias=2.5), "--mocks", 30)
    assert found["failed"] and found["fails"].tolist() == [True, False]
    # The unit is an error bar, which 40 simulations give to 11%.
    assert found["bias"][0] == pytest.approx(2.5, abs=3 * np.hypot(found["bias_errors"][0], 0.11 * 2.5))


def test_a_grid_is_tested_at_nodes_that_it_lacks(tmp_path):
    study = study_in(tmp_path, nodes=24)
    nodes, means = np.loadtxt(tmp_path / "nodes.txt"), np.loadtxt(tmp_path / "means.txt")
    odd = np.linalg.norm(nodes - TRUTH, axis=1).argmin()
    means[odd] += 6 * SLOPES[0]
    np.savetxt(tmp_path / "means.txt", means)
    found = check(study, "--mocks", 22)
    rows = list(open_result(tmp_path / "out").rows("check"))
    assert found["trials"] == 20 == len({tuple(row["truth"]) for row in rows})
    # A grid that had the node would have its large error too, and so an interval that is twice as wide.
    widths = {tuple(row["truth"]): np.ptp(row["quantiles"][[1, 3], 0]) for row in rows}
    assert widths.pop(tuple(nodes[odd])) < 0.7 * np.median(list(widths.values()))


@pytest.mark.parametrize("origin", ["the observation", "the model at the truth"])
def test_a_shift_is_measured_from_the_vector_that_the_contaminant_was_added_to(tmp_path, origin):
    study = study_in(tmp_path, drawn=True, n_s=200)
    clean = np.loadtxt(tmp_path / "observed.txt") if origin == "the observation" else TRUTH @ SLOPES
    np.savetxt(tmp_path / "baryons.txt", clean + errors_of(SLOPES)[0] * SLOPES[0])
    settings = ["parameters.a.truth=10", "parameters.b.truth=2", "calibrated.shrinkage=false"]
    found = check(
        study, "--mocks", 1, "--shift", tmp_path / "baryons.txt", *(f"--set={each}" for each in settings)
    )
    assert f"Against {origin}" in found["shift_text"]
    # 200 simulations give the error bar to 5%.
    assert found["shifts"] == pytest.approx([1, 0], abs=3 * np.hypot(found["shift_error"], 0.05))


def test_bad_input_is_refused_before_any_work(tmp_path):
    study = study_in(tmp_path, drawn=True)
    np.savetxt(tmp_path / "short.txt", np.arange(7.0) ** 2)
    for words, message in [
        (["--shift", tmp_path / "short.txt"], "short.txt has 7 values"),
        (["--shift", tmp_path / "absent.txt"], "--shift: there is no file"),
        (["--set", "study.methods=likelihood"], "study.methods=abc-calibrated"),
    ]:
        with pytest.raises(InputError, match=message):
            check(study, *words)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_papers_abc_fails_with_two_simulations_on_any_number_of_ranks(tmp_path):
    study = study_in(tmp_path, drawn=True, n_s=2)
    settings = {"study.methods": "abc", "abc.particles": 100}
    for ranks in (None, 3):
        words = ("check", study, "--mocks", 12, "--out", tmp_path / str(ranks))
        assert "clearly fails" in run_job(*words, ranks=ranks, settings=settings, status=1).stdout
    assert np.array_equal(quantiles(tmp_path / "None"), quantiles(tmp_path / "3"))
