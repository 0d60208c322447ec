"""The ``[likelihood]`` table."""

from dataclasses import dataclass

from cmabc_hpc.core.settings import StudyTable, setting


@dataclass(frozen=True, kw_only=True)
class LikelihoodSettings(StudyTable):
    """When a run of the "likelihood" method ends, and how many walkers it has."""

    advice = "No method in study.methods uses this table."

    #: The effective sample size at which a run ends.
    effective: int = setting(4000, at_least=100, at_most=1_000_000)
    #: By default, a number that grows with the parameters.
    walkers: int | None = setting(None, at_least=16, at_most=4096)
    max_calls: int = setting(5_000_000, at_least=1000)
