"""The checked study. Tables that belong to one component are declared beside it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from cmabc_hpc.core.settings import StudyTable, setting
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.data_settings import DataSettings
from cmabc_hpc.inputs.study.joint_priors import JointPriorSettings
from cmabc_hpc.inputs.study.maps_settings import MapsSettings
from cmabc_hpc.inputs.study.mcmc_settings import McmcSettings
from cmabc_hpc.inputs.study.survey_settings import SurveySettings
from cmabc_hpc.samplers.ensemble.settings import LikelihoodSettings
from cmabc_hpc.samplers.pmc.settings import AbcSettings, CalibratedSettings
from cmabc_hpc.stats.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class ModelSettings(StudyTable):
    """The keys of ``[model]`` that every kind has. Each kind's `Settings` extends it."""

    kind: str
    timeout: float | None = setting(None, above=0, resumable=True)

    def derived(self, parameters: Parameters) -> dict[str, str]:
        """Return the formulas of the derived parameters that this kind of model reports unasked."""
        return {}


@dataclass(frozen=True, kw_only=True)
class CovarianceSettings(StudyTable):
    """The ``[covariance]`` table."""

    truth: tuple[Literal["gaussian", "gaussian+ssc", "published"] | InputFile, ...] = setting(
        (), resumable=True
    )
    simulations: InputFile | None = None
    #: Which way a table of simulations runs, where its shape does not tell.
    simulations_in: Literal["auto", "rows", "columns"] = "auto"
    #: So many consecutive simulations share a field or a seed; or a file or list with a label for each.
    groups: int | InputFile | tuple[float | str, ...] | None = None
    #: The observation's covariance over that of one simulation.
    scale: float = setting(1.0, above=0)
    #: A covariance that the simulations lack, and that is added exactly.
    known: InputFile | None = None
    #: Whether the scatter of the model's grid stands in for simulations.
    from_grid: bool = False
    #: Other mocks, which shape the weights and never the error bars.
    guide_simulations: InputFile | None = None
    guide: (
        Literal["gaussian", "poisson", "identity", "published", "published-diagonal"] | InputFile | None
    ) = None
    #: The parameters at which the simulations were made, for a guide that changes with them.
    simulated_at: dict[str, float] | None = None
    convention: Literal["paper", "knox"] = "knox"
    ssc: Literal["halo-model", "paper"] | InputFile = "halo-model"
    ssc_diagonal_excess: float = setting(0.0, at_least=0)


@dataclass(frozen=True, kw_only=True)
class DesignSettings(StudyTable):
    """The ``[study]`` table: which runs to make. A finished study can gain more of each."""

    methods: tuple[str, ...] = setting((), resumable=True)
    n_s: tuple[int, ...] = setting((), at_least=2, at_most=1_000_000, resumable=True)
    replicates: int = setting(1, at_least=1, at_most=1_000_000, resumable=True)
    #: Whether all mocks have the `truth` of the parameters, or each draws its own from the prior.
    truths: Literal["fixed", "prior"] = "fixed"


@dataclass(frozen=True, kw_only=True)
class Study:
    """Everything that a study file says, with defaults filled in and paths resolved."""

    name: str
    seed: int
    model: ModelSettings
    parameters: Parameters
    joint_priors: dict[str, JointPriorSettings]
    data: DataSettings
    survey: SurveySettings
    covariance: CovarianceSettings
    study: DesignSettings
    abc: AbcSettings
    calibrated: CalibratedSettings
    likelihood: LikelihoodSettings
    mcmc: McmcSettings
    maps: MapsSettings
