"""The choices of matter power spectrum. A new one is a class like these in a file of its own, and a line here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

from cmabc_hpc.theory.matter.camb_power import Camb
from cmabc_hpc.theory.matter.eisenstein_hu import EisensteinHu
from cmabc_hpc.theory.matter.tables import Matter


class Power(Protocol):
    """A frozen dataclass of settings, which imports its library only in `matter`.

    Attributes
    ----------
    library, name
        The package that it needs, and what messages call it.
    alignment_constant
        C_1 rho_crit, unless the study gives it: that of the analyses which this spectrum is to reproduce.
    transfer_parameters
        A call that keeps these, after one that had them, takes `spectrum_seconds` and no `transfer_seconds`.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    library: ClassVar[str]
    name: ClassVar[str]
    alignment_constant: ClassVar[float]
    transfer_parameters: ClassVar[tuple[str, ...]]
    spectrum_seconds: ClassVar[float]

    @property
    def transfer_seconds(self) -> float:
        """The CPU time of new transfer functions."""

    @property
    def title(self) -> str:
        """What the job's log calls it."""

    @property
    def parameters(self) -> dict[str, tuple[float, float, float]]:
        """The default, least and greatest value of each that it has beyond those of every power spectrum."""

    def __hash__(self) -> int: ...

    def reach(self, z_max: float) -> float:
        """Return the redshift up to which to tabulate for sources up to `z_max`."""

    def matter(self, values: Mapping[str, float], reach: float) -> Matter:
        """Return the universe of `values` in standard form, or raise CosmologyError."""


#: By `model.power`. A field that has the name of a key of [model] takes that key's value.
POWERS: dict[str, Power] = {
    "eisenstein-hu": EisensteinHu(),
    "halofit": Camb("takahashi"),
    "hmcode2016": Camb("mead2016"),
    "hmcode2020": Camb("mead2020_feedback"),
    "hmcode2020-no-feedback": Camb("mead2020"),
}
