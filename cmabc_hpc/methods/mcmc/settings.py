"""The ``[mcmc]`` table."""

from dataclasses import dataclass

from cmabc_hpc.study.tables import setting


@dataclass(frozen=True, kw_only=True)
class McmcSettings:
    """Each of a run's `chains` keeps `draws` points, after `warmup` that tune the sampler."""

    chains: int = setting(3, at_least=1, at_most=1000)
    draws: int = setting(2000, at_least=10, at_most=1_000_000)
    warmup: int = setting(1000, at_least=150, at_most=1_000_000)
