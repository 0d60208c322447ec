import numpy as np
import pytest

import ccl_reference as ccl
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.theory.layout import GalaxySample, Redshifts
from lensing_support import STAGE_III, XI, fiducial_mean, lensing_model

BASE = {"Omega_m": 0.306, "sigma_8": (0.727, 0.927)}
Z, CENTRES, ELL = ccl.PAPER_Z, (0.4, 0.55, 1.0), [30.0, 300.0, 3000.0]


def bump(centre):
    return np.exp(-((Z - centre) ** 2) / 0.02)


def two_samples(parameters):
    samples = GalaxySample("north", range(2)), GalaxySample("south", range(2, 3))
    redshifts = Redshifts(Z, np.array([bump(centre) for centre in CENTRES]), samples)
    return lensing_model(BASE | parameters, given=Data(redshifts=redshifts), survey={"ell": ELL})


def test_every_systematic_of_two_samples_matches_pyccl():
    import pyccl

    masses, shares, biases, shifts = (12.5, 13.0, 14.0), (0.5, 0.8, 0.9), (0.1, -0.2, 0.05), (0.03, 0, -0.08)
    parameters = {"A_IA": 4.0, "A_IA_south": -2.0, "eta_IA": 2.0, "eta_IA_south": -3.0, "beta_IA": 0.4}
    for stem, values in {"log_M": masses, "f_red": shares, "m": biases, "dz": shifts}.items():
        parameters |= {f"{stem}_{index + 1}": value for index, value in enumerate(values)}
    cosmology, tracers = ccl.cosmology(), []
    for index, (amplitude, eta) in enumerate([(4, 2), (4, 2), (-2, -3)]):
        bias = amplitude * shares[index] * 10 ** (0.4 * (masses[index] - 13.5)) * ((1 + Z) / 1.62) ** eta
        sources = Z, bump(CENTRES[index] + shifts[index])
        tracers.append(
            pyccl.WeakLensingTracer(cosmology, dndz=sources, ia_bias=(Z, bias * 0.0134 / 0.013877))
        )
    expected = [
        (1 + biases[a]) * (1 + biases[b]) * ccl.spectrum(cosmology, tracers[a], tracers[b], np.array(ELL))
        for a, b in np.transpose(np.triu_indices(3))
    ]
    np.testing.assert_allclose(fiducial_mean(two_samples(parameters)), np.ravel(expected), rtol=1e-3)


@pytest.mark.parametrize("terms", ["GI", "GI+II"])
def test_a_systematic_at_its_default_changes_nothing(terms):
    plain, dressed = (
        fiducial_mean(lensing_model(BASE | more, {"alignments": terms}, survey={"bins": 2}))
        for more in ({}, {"eta_IA": 0, "m_1": 0, "f_red_2": 1})
    )
    np.testing.assert_allclose(dressed, plain, rtol=2e-5)


def test_a_constant_shear_adds_its_square_to_xi_plus_alone():
    without, shifted = (
        fiducial_mean(lensing_model(BASE | {"delta_c": value}, survey=STAGE_III, data=XI))
        for value in (0, -1e-3)
    )
    np.testing.assert_allclose(shifted - without, np.repeat([1e-6, 0], 12), atol=1e-15)


def test_a_constant_shear_without_xi_plus_is_pointed_out():
    note = lensing_model(BASE | {"delta_c": (-1e-3, 1e-3)}).notes[0].text
    assert "keeps its prior" in note


def test_only_the_papers_own_model_drops_the_ii_term_unasked():
    survey = STAGE_III | {"bins": 1}
    models = [
        lensing_model(BASE),
        lensing_model(BASE | {"m_1": 0}),
        lensing_model(BASE, survey=survey, data=XI),
    ]
    assert [model.implied["model.alignments"] for model in models] == ["GI", "GI+II", "GI+II"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"m_4": 0}, "m_1 to m_3"),
        ({"m_1": 2}, "m_1 reaches 2"),
        ({"log_M_1": 1e13, "beta_IA": 1}, "log_M_1 reaches"),
        ({"beta_IA": (0, 1)}, "nothing without log_M_1 and log_M_2 and log_M_3"),
        ({"log_M_2": 13}, "nothing without beta_IA"),
        ({"A_IA_suoth": 1}, "A_IA_south"),
        ({"A_IA": (0, 1), "A_IA_north": 1, "A_IA_south": 1}, "A_IA does nothing"),
        ({"m_nu": 0.06}, 'needs model.power = "halofit"'),
        ({"logT_AGN": 7.8}, 'log_T_AGN needs model.power = "hmcode2020"'),
        ({"omch2": 0.12}, "not both"),
    ],
)
def test_parameters_that_are_wrong_or_would_do_nothing_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        two_samples(parameters)
