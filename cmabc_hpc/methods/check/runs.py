"""Analyses other data vectors as the study's own was, and stores a few numbers of each run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields

from cmabc_analysis.posterior.statistics import effective_size, weighted_quantiles
from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.methods.base import Job
from cmabc_hpc.methods.check.noise import MockNoise
from cmabc_hpc.methods.emulator.runs import Runner
from cmabc_hpc.methods.outputs import RelayJob
from cmabc_hpc.methods.problem import DatasetKey, Problem, RunKey

#: The replicate of the first mock. No study has so many of its own, so saved states and streams never meet theirs.
FIRST_MOCK = 10**9


@dataclass(frozen=True, eq=False, kw_only=True)
class _OtherData(Problem):
    """Each replicate has one of `vectors`, with the simulations of `mock_noise` or else those of replicate 0."""

    vectors: Mapping[int, Array]
    mock_noise: MockNoise | None

    @property
    def noise_is_fixed(self) -> bool:
        return self.mock_noise is not None or super().noise_is_fixed

    def observation(self, key: DatasetKey) -> Array:
        return self.vectors[key.replicate]

    def simulations(self, key: DatasetKey) -> Array:
        if self.mock_noise is None:
            return super().simulations(key._replace(replicate=0))
        return self.mock_noise.simulations(key.replicate - FIRST_MOCK)

    def groups(self, key: DatasetKey) -> Array | None:
        if self.mock_noise is None:
            return super().groups(key._replace(replicate=0))
        return self.mock_noise.groups(key.replicate - FIRST_MOCK)


def _summary(record: Record) -> Record:
    if record.get("unusable") or "samples" not in record:
        return {"unusable": record.get("unusable") or "it has no sample."}
    weights = record["sample_weights"]
    return {"quantiles": weighted_quantiles(record["samples"], weights), "effective": effective_size(weights)}


@dataclass(frozen=True, eq=False)
class CheckRuns:
    """Makes runs like the run `key`. `rows` has those that are done, and `store` is given each new one."""

    key: RunKey
    job: Job
    rows: dict[RunKey, Record]
    store: Callable[[RunKey, Record], None]

    def make(
        self,
        problem: Problem,
        vectors: Mapping[RunKey, Array],
        noise: MockNoise | None = None,
        truths: Mapping[RunKey, Array] | None = None,
    ) -> None:
        """Analyse each of `vectors`, and store its truth with it."""

        def finish(key: RunKey, record: Record) -> None:
            self.rows[key] = key._asdict() | _summary(record) | ({"truth": truths[key]} if truths else {})
            self.store(key, self.rows[key])

        if missing := [key for key in vectors if key not in self.rows]:
            other = _OtherData(
                **{field.name: getattr(problem, field.name) for field in fields(Problem)},
                vectors={key.replicate: vector for key, vector in vectors.items()},
                mock_noise=noise,
            )
            # An emulator is trained for all of them, so that a resumed job finds the same one.
            runner = Runner(other, list(vectors), RelayJob(self.job, finish), uses_cache=True)
            runner.run(self.key.method, missing)
