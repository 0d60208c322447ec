"""Warnings that the matter power spectrum is taken beyond where it holds."""

import re

import numpy as np
import pytest

from cmabc_hpc.models.lensing import validity
from cmabc_hpc.parallel.serial import SerialPool
from lensing_support import STAGE_III, XI, fiducial_mean, lensing_model

pytest.importorskip("camb")

COSMOLOGY = {"Omega_m": 0.3, "sigma_8": (0.7, 0.9)}


def warnings_of(model):
    return [note.text for note in model.notes if note.is_warning]


@pytest.mark.parametrize(
    ("model", "parameters", "named"),
    [
        ({"power": "hmcode2020"}, {"log_T_AGN": (7.3, 8.3)}, None),
        ({"power": "hmcode2020"}, {"log_T_AGN": (6.5, 8.0)}, "log_T_AGN reaches 6.5"),
        ({"power": "hmcode2016"}, {"A_bary": 7}, "A_bary reaches 7"),
        ({"power": "halofit", "neutrinos": "normal"}, {"m_nu": (0.055, 0.6)}, None),
        ({"power": "halofit", "neutrinos": "normal"}, {"m_nu": (0.0, 0.6)}, "m_nu of at least 0.059"),
        ({"power": "halofit", "neutrinos": "inverted"}, {"m_nu": 0.11}, None),
        ({"power": "halofit", "neutrinos": "degenerate"}, {"m_nu": 0.01}, None),
    ],
)
def test_values_beyond_the_models_range_are_named(model, parameters, named):
    found = warnings_of(lensing_model(COSMOLOGY | parameters, model))
    assert [named in text for text in found] == ([True] if named else [])


@pytest.mark.slow
def test_a_low_k_max_is_named_with_its_true_cost():
    def model(k_max):
        tables = {
            "data": XI | {"theta_range": [0.5, 50]},
            "survey": {"area": 15_000, "density": 30, "sigma_eps": 0.3},
        }
        return lensing_model(COSMOLOGY, {"power": "hmcode2020", "k_max": k_max, "emulator": False}, **tables)

    (low := model(5)).prepare(SerialPool())
    [text] = warnings_of(low)
    sigma = np.linalg.norm(low.covariance("gaussian").whiten(fiducial_mean(model(25)) - fiducial_mean(low)))
    assert float(re.search(r"is (\S+) sigma from that with k_max = 25", text)[1]) == pytest.approx(
        sigma, abs=0.01
    )


@pytest.mark.slow
def test_data_that_cannot_tell_cost_no_call_at_a_higher_k_max(monkeypatch):
    monkeypatch.setattr(validity, "_further", None)
    data = XI | {"theta_range": [10, 200]}
    model = lensing_model(COSMOLOGY, {"power": "halofit", "emulator": False}, data=data, survey=STAGE_III)
    model.prepare(SerialPool())
    assert not warnings_of(model)
