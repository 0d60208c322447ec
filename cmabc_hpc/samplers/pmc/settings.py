"""The ``[abc]`` and ``[calibrated]`` tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.settings import StudyTable, setting
from cmabc_hpc.core.words import suggest
from cmabc_hpc.samplers.pmc.distances import DISTANCES
from cmabc_hpc.samplers.pmc.kernels import KERNELS


@dataclass(frozen=True, kw_only=True)
class PmcSettings(StudyTable):
    """What the sampler needs. The defaults are the paper's."""

    advice = '[abc] is for the method "abc", and [calibrated] for "abc-calibrated".'

    table: ClassVar[str]

    particles: int = setting(200, at_least=4, at_most=1_000_000)
    quantile: float = setting(0.75, above=0, below=1)
    min_acceptance: float = setting(0.015, at_least=0, below=1)
    max_iterations: int = setting(200, at_least=1)
    max_draws: int = setting(10_000_000, at_least=8)
    kernel: str = "gaussian"
    defensive: float = setting(0.0, at_least=0, below=1)
    regression: bool = False
    tolerance: float = setting(0.0, at_least=0)

    def __post_init__(self) -> None:
        if self.kernel not in KERNELS:
            raise InputError(
                f"{self.table}.kernel = '{self.kernel}' is not valid. {suggest(self.kernel, KERNELS)}"
            )
        if self.max_draws < 2 * self.particles:
            raise InputError(
                f"{self.table}.max_draws = {self.max_draws} is too few: the first population takes twice "
                f"{self.table}.particles, which is {2 * self.particles} draws."
            )


@dataclass(frozen=True, kw_only=True)
class AbcSettings(PmcSettings):
    """The ``[abc]`` table. docs/study.md describes its keys."""

    table: ClassVar[str] = "abc"

    distance: tuple[str, ...] = setting(("inverse-variance",), resumable=True)
    pilot_draws: int = setting(100, at_least=2)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.distance:
            if name not in DISTANCES:
                raise InputError(f"abc.distance = '{name}' is not valid. {suggest(name, DISTANCES)}")


@dataclass(frozen=True, kw_only=True)
class CalibratedSettings(PmcSettings):
    """The ``[calibrated]`` table. docs/study.md describes its keys."""

    table: ClassVar[str] = "calibrated"

    particles: int = setting(800, at_least=4, at_most=1_000_000)
    quantile: float = setting(0.5, above=0, below=1)
    kernel: str = "student"
    defensive: float = setting(0.15, at_least=0, below=1)
    regression: bool = True
    tolerance: float = setting(0.4, at_least=0)
    proposal: Literal["guided", "population"] = "guided"
    shrinkage: bool = True

    def following(self, abc: AbcSettings, given: set[str]) -> CalibratedSettings:
        """Take from ``[abc]`` its budgets, and a larger population, unless this table has `given` its own."""
        budget = self.max_draws if "max_draws" in given else abc.max_draws
        inherited = {
            "max_draws": budget,
            "max_iterations": abc.max_iterations,
            "particles": min(max(self.particles, abc.particles), budget // 2),
        }
        return self.changed(**{key: value for key, value in inherited.items() if key not in given})
