import pickle
import sys

import numpy as np
import pytest

from cmabc_hpc.inputs.data import Data
from cmabc_hpc.parallel.serial import SerialPool
from cmabc_hpc.theory.layout import Redshifts
from lensing_support import COSEBIS, STAGE_III, XI, lensing_model, sigmas
from support import run

HALOFIT = {"power": "halofit", "k_max": 5}
COSMOLOGY = {"Omega_m": 0.3, "S8": (0.5, 1.1)}
SYSTEMATICS = {
    "A_IA": (-5, 5),
    "eta_IA": (-3, 3),
    "dz_2": (-0.1, 0.1),
    "m_1": (-0.1, 0.1),
    "delta_c": (0, 1e-3),
}


class WatchedPool(SerialPool):
    """Counts the sets of nodes, returns results backwards if asked, and can stop as a job does."""

    def __init__(self, backwards=False, most_sets=np.inf):
        super().__init__()
        self.sets, self._backwards, self._most_sets = 0, backwards, most_sets

    def map(self, function, items, *common, label="", **options):
        for result in super().map(function, list(items)[:: -1 if self._backwards else 1], *common, **options):
            if label and self.sets >= self._most_sets:
                raise KeyboardInterrupt
            self.sets += bool(label)
            yield result


def prepared(parameters, model=HALOFIT, pool=None, survey=STAGE_III, **tables):
    built = lensing_model(parameters, model, survey=survey, **tables)
    built.prepare(pool or SerialPool())
    return built


def draws(model, count):
    return model.parameters.prior.draw(count, rng=np.random.default_rng(3))


@pytest.fixture(scope="module")
def xi():
    return prepared(COSMOLOGY | SYSTEMATICS, data=XI)


def test_it_follows_direct_calls_with_every_systematic_free(xi):
    assert sigmas(xi, draws(xi, 8)).max() < 0.1
    assert 0 < xi.describe()["emulator_sigma_near"] < 0.1


def test_a_row_does_not_depend_on_its_block(xi):
    theta = draws(xi, 300)
    np.testing.assert_allclose(
        xi.mean(theta)[::20], [xi.mean(row[None])[0] for row in theta[::20]], rtol=1e-7
    )
    assert xi.mean(theta[:0]).shape == (0, 24)


def test_another_survey_with_other_systematics_needs_no_new_node(xi):
    pool, reordered = WatchedPool(), {"m_2": (-0.1, 0.1), **dict(reversed(COSMOLOGY.items()))}
    other = prepared(reordered, pool=pool, survey=STAGE_III | {"bins": 3, "z_max": 4}, data=COSEBIS)
    assert pool.sets == 0
    assert (
        other.preparation_seconds()
        < lensing_model(COSMOLOGY | {"h": 0.6123}, HALOFIT, data=XI).preparation_seconds()
    )
    assert sigmas(other, draws(other, 3)).max() < 0.1


def test_a_workers_copy_needs_no_camb(xi, tmp_path):
    (tmp_path / "model").write_bytes(pickle.dumps(xi))
    script = """
import pickle, sys
sys.modules["camb"] = sys.modules["pyccl"] = None
model = pickle.load(open("model", "rb"))
model.covariance_at(model.parameters.prior.lower)
print(model.mean(model.parameters.fiducial[None]).tobytes().hex())
"""
    printed = run([sys.executable, "-c", script], cwd=tmp_path).stdout
    assert printed.strip() == xi.mean(xi.parameters.fiducial[None]).tobytes().hex()


@pytest.mark.parametrize(
    ("model", "tables"),
    [
        (HALOFIT, {"data": XI}),
        (HALOFIT | {"emulator": False}, {"data": XI}),
        pytest.param({}, {"survey": {"f_sky": 0.02}}, marks=pytest.mark.slow),
    ],
)
def test_the_covariance_at_a_point_is_that_of_a_study_made_there(model, tables):
    here = prepared(COSMOLOGY | {"A_IA": 0}, model, **tables)
    there = prepared(COSMOLOGY | {"A_IA": 0, "S8": (0.9, 1.1)}, model | {"emulator": False}, **tables)
    expected = there.covariance("gaussian").variances
    assert (expected / here.covariance("gaussian").variances).max() > 1.5
    np.testing.assert_allclose(here.covariance_at(np.array([1.0])).variances, expected, rtol=0.003)


def test_systematics_alone_need_one_universe():
    model = prepared({"Omega_m": 0.3, "S8": 0.8, **SYSTEMATICS}, {}, data=XI)
    assert model.describe()["emulator_nodes"] == 1
    assert sigmas(model, draws(model, 5)).max() < 0.05


def test_strong_alignments_of_a_spike_in_the_redshifts_are_resolved():
    z = np.arange(0.005, 3, 0.01)
    density = np.exp(-((z - 0.8) ** 2) / 0.1) + 0.1 * (np.arange(len(z)) == 290)
    parameters = {"Omega_m": 0.3, "S8": 0.8, "A_IA": (-5, 5), "eta_IA": (-5, 5)}
    given, survey = Data(redshifts=Redshifts(z, density[None])), STAGE_III | {"bins": 1}
    model, theta = prepared(parameters, {}, given=given, survey=survey, data=XI), np.array([[3.0, 5.0]])
    np.testing.assert_allclose(model.mean(theta), model.direct(theta), rtol=2e-3)


@pytest.mark.slow
def test_a_stopped_training_goes_on_and_gives_the_same_bits_in_any_order(tmp_path, monkeypatch):
    monkeypatch.setenv("CMABC_CACHE", str(tmp_path / "whole"))
    whole = prepared(COSMOLOGY, pool=(unbroken := WatchedPool()), data=XI)
    monkeypatch.setenv("CMABC_CACHE", str(tmp_path / "stopped"))
    with pytest.raises(KeyboardInterrupt):
        prepared(COSMOLOGY, pool=WatchedPool(most_sets=1), data=XI)
    resumed = prepared(COSMOLOGY, pool=(second := WatchedPool(backwards=True)), data=XI)
    assert second.sets == unbroken.sets - 1
    assert np.array_equal(resumed.mean(draws(whole, 20)), whole.mean(draws(whole, 20)))


@pytest.mark.slow
def test_eisenstein_hu_serves_other_statistics_and_has_no_value_without_dark_matter():
    model = prepared({"Omega_m": (0.02, 0.5), "S8": (0.7, 0.9), "m_1": 0.1}, {}, data=XI)
    assert sigmas(model, np.array([[0.2, 0.75], [0.45, 0.88]])).max() < 0.2
    assert np.isnan(model.mean(np.array([[0.03, 0.8], [0.1, 0.8]]))).all(axis=1).tolist() == [True, False]


@pytest.mark.slow
def test_precise_data_get_nodes_of_their_own():
    parameters = {"Omega_m": 0.3, "S8": (0.1, 1.3), "n_spec": (0.8, 1.1), "A_IA": 1}
    coarse = prepared(parameters, data=XI)
    survey = {"bins": 4, "photo_z_scatter": 0.05, "f_sky": 1, "density": 1000, "ell_max": 10_000}
    fine = prepared(parameters, survey=survey)
    assert fine.describe()["emulator_nodes"] > coarse.describe()["emulator_nodes"]
    assert sigmas(fine, fine.parameters.fiducial[None]).max() < 0.3
