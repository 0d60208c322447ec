"""The ``[mcmc]`` table."""

from dataclasses import dataclass
from typing import Literal

from cmabc_hpc.core.settings import StudyTable, setting


@dataclass(frozen=True, kw_only=True)
class McmcSettings(StudyTable):
    """Each of a run's `chains` keeps `draws` points, after `warmup` that tune the sampler.

    `precision` lists the precision matrices that "mcmc-normal" is run with.
    """

    advice = "[mcmc] is for Stan's chains, and [likelihood] for those of other models."

    chains: int = setting(3, at_least=1, at_most=1000)
    draws: int = setting(2000, at_least=10, at_most=1_000_000)
    # Stan's three adaptation windows need 150 iterations between them.
    warmup: int = setting(1000, at_least=150, at_most=1_000_000)
    precision: tuple[Literal["true", "biased", "debiased"], ...] = setting(
        ("true", "debiased"), resumable=True
    )
