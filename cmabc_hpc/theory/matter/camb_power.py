"""The matter power spectrum from CAMB (Lewis, Challinor & Lasenby 2000), with halofit or HMcode."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.matter.cosmology import cold_dark_matter
from cmabc_hpc.theory.matter.tables import LINEAR_LN_K, CosmologyError, Matter, PowerTable, epochs

#: Tables end at one of these redshifts, so that surveys of different depths share them.
_REACHES = (6.5, 12.0)

#: CAMB's times are even in sqrt(a), with about this step: HMcode is expensive, and the late ones matter most.
_TIME_STEP = 0.06

_LOWEST_K, _LN_K_STEP = 1e-4, 0.04

#: Any will do: spectra are scaled to the study's amplitude.
_TRIAL_AMPLITUDE = 2e-9

#: The defaults are CAMB's: no feedback in HMcode 2016, and that of the BAHAMAS simulations in HMcode 2020.
_FEEDBACK = {"mead2016": {"A_bary": (3.13, 0.5, 8.0)}, "mead2020_feedback": {"log_T_AGN": (7.8, 6.0, 10.0)}}


@dataclass(frozen=True)
class Camb:
    """`version` is CAMB's `halofit_version`. Beyond `k_max`, in 1/Mpc, P goes on as a power law."""

    version: str
    neutrinos: str = "single"
    k_max: float = 10.0

    library: ClassVar[str] = "camb"
    name: ClassVar[str] = "CAMB"
    alignment_constant: ClassVar[float] = 0.013877
    transfer_parameters: ClassVar[tuple[str, ...]] = (
        *("Omega_m", "omch2", "Omega_b", "ombh2"),
        *("h", "m_nu", "w0", "wa"),
    )
    spectrum_seconds: ClassVar[float] = 0.06

    @property
    def transfer_seconds(self) -> float:
        """CAMB evolves each wavenumber, and the higher ones take more steps."""
        return 0.5 + 0.08 * self.k_max

    @property
    def title(self) -> str:
        """CAMB's name with that of the non-linear model."""
        return f"CAMB with {self.version}"

    @property
    def parameters(self) -> dict[str, tuple[float, float, float]]:
        """The neutrinos' mass, and the feedback if this version has any."""
        return {"m_nu": (0.06, 0.0, 10.0), **_FEEDBACK.get(self.version, {})}

    def reach(self, z_max: float) -> float:
        """Return the first of a few standard depths that holds the galaxies."""
        return next((reach for reach in _REACHES if z_max <= reach), z_max)

    def matter(self, values: Mapping[str, float], reach: float) -> Matter:
        """Run CAMB, or reuse its transfer functions if only the amplitude, tilt or feedback is new."""
        from camb.baseconfig import CAMBError, CAMBValueError

        if (omega_c := cold_dark_matter(values)) <= 0:
            raise CosmologyError("Omega_m must exceed the density of baryons and neutrinos")
        background = (
            omega_c,
            values["Omega_b"],
            values["h"],
            values["m_nu"],
            values["w0"],
            values.get("wa", 0.0),
        )
        try:
            return self._matter(_transfer_functions(self, reach, *background), values, epochs(reach))
        except (CAMBError, CAMBValueError) as error:
            raise CosmologyError(" ".join(str(error).split())) from None

    def _matter(self, transfers: Any, values: Mapping[str, float], ln_a: Array) -> Matter:
        from scipy.interpolate import make_interp_spline

        settings = transfers.Params
        settings.InitPower.set_params(As=_TRIAL_AMPLITUDE, ns=values["n_spec"])
        transfers.calc_power_spectra()
        sigma_8 = transfers.get_sigma8()[::-1]
        amplitude = values.get("A_s") or _TRIAL_AMPLITUDE * (values["sigma_8"] / sigma_8[0]) ** 2
        settings.InitPower.set_params(As=amplitude, ns=values["n_spec"])
        settings.NonLinearModel.set_params(self.version, **_feedback(values))
        transfers.calc_power_spectra()
        k, z, power = transfers.get_nonlinear_matter_power_spectrum(hubble_units=False, k_hunit=False)
        if not np.all(np.isfinite(power) & (power > 0)):
            raise CosmologyError("the non-linear spectrum has no finite value")

        def at_epochs(logarithms: Array) -> Array:
            return make_interp_spline(np.log1p(z), logarithms, k=3)(-ln_a)

        ln_k = np.arange(np.log(self.k_max), np.log(_LOWEST_K), -_LN_K_STEP)[::-1]
        ln_power = at_epochs(make_interp_spline(np.log(k), np.log(power), k=3, axis=1)(ln_k))
        growth = np.exp(at_epochs(np.log(sigma_8 / sigma_8[0])))
        today = _linear_today(transfers), float(sigma_8[0] * np.sqrt(amplitude / _TRIAL_AMPLITUDE))
        return Matter(1 / transfers.h_of_z(np.expm1(-ln_a)), growth, PowerTable(ln_a, ln_k, ln_power), *today)


def _linear_today(transfers: Any) -> Array:
    """Return ln P at `LINEAR_LN_K`, as a power law beyond CAMB's own wavenumbers."""
    from scipy.interpolate import make_interp_spline

    k, _, power = transfers.get_linear_matter_power_spectrum(hubble_units=False, k_hunit=False)
    spline = make_interp_spline(np.log(k), np.log(power[0]), k=3)
    inside = LINEAR_LN_K.clip(*np.log(k[[0, -1]]))
    return spline(inside) + spline(inside, nu=1) * (LINEAR_LN_K - inside)


@lru_cache(maxsize=2)
def _transfer_functions(
    power: Camb, reach: float, omega_c: float, omega_b: float, h: float, m_nu: float, w0: float, wa: float
) -> Any:
    """The expensive part, which serves every amplitude, tilt and feedback."""
    import camb

    settings = camb.CAMBparams(WantCls=False, Want_CMB=False, WantDerivedParameters=False, DoLensing=False)
    settings.set_cosmology(
        H0=100 * h,
        ombh2=omega_b * h**2,
        omch2=omega_c * h**2,
        mnu=m_nu,
        neutrino_hierarchy="degenerate" if power.neutrinos == "single" else power.neutrinos,
        num_massive_neutrinos=1 if power.neutrinos == "single" else 3,
    )
    # A fluid cannot cross w = -1.
    settings.set_dark_energy(w=w0, wa=wa, dark_energy_model="ppf" if wa else "fluid")
    settings.Reion.Reionization = False
    earliest = (1 + reach) ** -0.5
    roots = np.linspace(earliest, 1, round((1 - earliest) / _TIME_STEP) + 1)
    settings.set_matter_power(roots**-2 - 1, kmax=power.k_max, nonlinear=True, silent=True)
    return camb.get_transfer_functions(settings)


def _feedback(values: Mapping[str, float]) -> dict[str, float]:
    if "A_bary" in values:
        # One parameter for the two of HMcode 2016, as in the analyses of KiDS.
        return {"HMCode_A_baryon": values["A_bary"], "HMCode_eta_baryon": 0.98 - 0.12 * values["A_bary"]}
    return {"HMCode_logT_AGN": values["log_T_AGN"]} if "log_T_AGN" in values else {}
