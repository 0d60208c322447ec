import sys
from dataclasses import replace

import numpy as np
import pytest

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.theory.matter.cosmology import in_standard_form
from cmabc_hpc.theory.matter.power import POWERS
from cmabc_hpc.theory.matter.tables import CosmologyError, Shells
from lensing_support import lensing_model, lensing_study

POINT = {"omch2": 0.11, "ombh2": 0.023, "h": 0.68, "n_spec": 0.93, "w0": -0.85, "m_nu": 0.2, "S8": 0.8}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("hmcode2020", {"log_T_AGN": 8.1}, {"halofit_version": "mead2020_feedback", "HMCode_logT_AGN": 8.1}),
        ("halofit", {}, {"halofit_version": "takahashi"}),
        (
            "hmcode2016",
            {"A_bary": 2.5},
            {"halofit_version": "mead", "HMCode_A_baryon": 2.5, "HMCode_eta_baryon": 0.68},
        ),
    ],
)
def test_a_universe_is_that_of_a_plain_call(name, ours, theirs):
    import camb

    z, ell = np.array([0.37, 1.3]), np.array([50.0, 400, 3000])
    settings = camb.set_params(
        H0=68,
        omch2=0.11,
        ombh2=0.023,
        mnu=0.2,
        neutrino_hierarchy="normal",
        w=-0.85,
        As=2.3e-9,
        ns=0.93,
        **theirs,
    )
    settings.WantCls = False
    settings.set_matter_power([*z[::-1], 0], kmax=5, nonlinear=True)
    plain = camb.get_results(settings)
    s8 = plain.get_sigma8_0() * np.sqrt(settings.omegam / 0.3)
    power, values = (
        replace(POWERS[name], neutrinos="normal", k_max=5.0),
        in_standard_form(POINT | ours | {"S8": s8}),
    )
    matter = power.matter(values, 6.5)

    distance = plain.comoving_radial_distance(z)
    shells = Shells(np.linspace(0, 2, 401), matter.power.ln_a)
    np.testing.assert_allclose(np.interp(z, shells.z, shells.distance(matter.radius)), distance, rtol=3e-5)
    spectrum = plain.get_matter_power_interpolator(hubble_units=False, k_hunit=False)
    expected = [spectrum.P(at, (ell + 0.5) / chi) for at, chi in zip(z, distance, strict=True)]
    np.testing.assert_allclose(matter.power.on_light_cone(ell, z, distance), expected, rtol=3e-3)

    # Transfer functions are used again, and what they served before must leave no trace.
    power.matter(values | {"sigma_8": 0.4, "n_spec": 1.1}, 6.5)
    assert np.array_equal(power.matter(values, 6.5).power.ln_power, matter.power.ln_power)


def test_a_universe_without_dark_matter_is_a_failure_and_no_crash():
    with pytest.raises(CosmologyError, match="must exceed"):
        POWERS["halofit"].matter(in_standard_form(POINT | {"omch2": -0.01}), 6.5)


@pytest.mark.parametrize("power", ["eisenstein-hu", "halofit"])
@pytest.mark.parametrize("given", [{}, {"h": (0.6, 0.8), "ombh2": 0.02}, {"Omega_b": 0.04}])
def test_the_reported_omega_m_and_sigma_8_are_the_models_own(power, given):
    parameters = {"omch2": (0.1, 0.2), "S8": (0.7, 0.9), **given}
    reported = lensing_study(parameters, {"power": power}).parameters
    row = dict(zip(reported.reported, reported.with_derived(reported.fiducial[None])[0], strict=True))
    h = 0.7 if "h" in given else 0.73
    baryons = given.get("ombh2", given.get("Omega_b", 0.049) * h**2)
    omega_m = (0.15 + baryons + (power == "halofit") * 0.06 / 93.14) / h**2
    assert (row["Omega_m"], row["sigma_8"]) == pytest.approx((omega_m, 0.8 / np.sqrt(omega_m / 0.3)))


def test_a_study_that_needs_camb_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "camb", None)
    with pytest.raises(InputError, match="pip install camb"):
        lensing_model(POINT | {"S8": (0.7, 0.9)}, {"power": "halofit"})


@pytest.mark.parametrize(
    ("model", "more", "message"),
    [
        ({"power": "hmcode"}, {}, "hmcode20"),
        ({"power": "hmcode2020"}, {"A_bary": 3}, 'A_bary needs model.power = "hmcode2016"'),
        ({"power": "hmcode2020"}, {"log_T_AGN": 6e7}, "log_T_AGN reaches"),
        ({"power": "halofit"}, {"m_nu": -0.1}, "m_nu reaches -0.1"),
    ],
)
def test_bad_choices_are_refused(model, more, message):
    with pytest.raises(InputError, match=message):
        lensing_model(POINT | {"S8": (0.7, 0.9)} | more, model)
