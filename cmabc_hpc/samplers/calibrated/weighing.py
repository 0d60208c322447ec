"""From a run's inputs to the parts of its noise, and the metric that they give."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import ModelError
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.samplers.calibrated.run_inputs import RunInputs
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.noise import SIMULATIONS, NoisePart, simulation_parts, variance_shares

#: A part under this share of the estimated noise could teach the metric nothing, and is only measured by it.
_MINOR = 0.02


class _RefinedGuide(NamedTuple):
    guide: Covariance
    refine: Callable[[Array], Array]

    @property
    def variances(self) -> Array:
        return self.guide.variances

    def whiten(self, rows: Array) -> Array:
        return self.refine(self.guide.whiten(rows))


def own_noise(inputs: RunInputs) -> list[NoisePart]:
    """Return the parts of the observation's noise that the simulations measure."""
    if inputs.simulations is None:
        return []
    return [part.scaled(inputs.scale) for part in simulation_parts(inputs.simulations, inputs.groups)]


def split_minor(
    parts: list[NoisePart], metric: Metric | None = None
) -> tuple[list[NoisePart], list[NoisePart]]:
    """Return the parts that shape the metric, and the estimated ones that are too small for that.

    Weights that avoid a few strong modes can make much of a small part, so it must be small under `metric` too.
    """
    estimated = [part for part in parts if not part.is_known]
    if not estimated:
        raise ModelError(
            "the model has no value at the parameters' truth, or else the prior's centre, where the grid's scatter "
            "is first taken. Give each parameter a truth at which the model works."
        )
    minor = [
        part
        for part, share in zip(estimated, variance_shares(estimated), strict=True)
        if share < _MINOR
        and part.name != SIMULATIONS
        and (metric is None or np.sum(metric.whiten(part.factor) ** 2) < _MINOR * part.factor.shape[1])
    ]
    return [part for part in parts if part not in minor], minor


def weigh(inputs: RunInputs, guide: Covariance, parts: list[NoisePart], *, learns: bool) -> Metric:
    """Return the metric for this guide and these parts of the noise."""
    signal = inputs.observation if inputs.simulations is None else inputs.simulations.mean(axis=0)
    refined = guide if inputs.refine_guide is None else _RefinedGuide(guide, inputs.refine_guide)
    return Metric(refined, parts, signal, inputs.starts, learns=learns)


def learn_refinement(guide: Covariance, simulations: Array, starts: Array) -> Callable[[Array], Array]:
    """Return `RunInputs.refine_guide` for (n, p) `simulations` that play no part in the error bars."""
    parts = simulation_parts(guide.whiten(simulations))
    signal = simulations.mean(axis=0) / np.sqrt(guide.variances)
    return Metric(Covariance(np.ones(len(signal))), parts, signal, starts, learns=True).learnt.whiten
