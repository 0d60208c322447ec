"""Mock observations come from the real model, so that a test of coverage also tests the emulator."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.methods.emulator.calls import Calls
from cmabc_hpc.methods.problem import DatasetKey, Problem
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.fingerprint import fixed_points


class _NotCalled(Exception):
    """Carries the point at which a mock needs the model."""


class KnownMeans(Model):
    """Gives single `means` that are known, by the bytes of theta, and asks for any other."""

    def __init__(self, real: Model, means: dict[bytes, Array]) -> None:
        self.parameters, self.x, self.means = real.parameters, real.x, means

    def mean(self, theta: Array) -> Array:
        """Look up one row."""
        if theta.tobytes() not in self.means:
            raise _NotCalled(theta[0])
        return self.means[theta.tobytes()][None].copy()


def observations(problem: Problem, datasets: list[DatasetKey], calls: Calls) -> tuple[Array, KnownMeans]:
    """Return the datasets' distinct observations, and the real means behind them."""
    means = dict(
        zip(map(np.ndarray.tobytes, fixed_points(problem.parameters)), problem.fingerprint, strict=True)
    )
    table = KnownMeans(problem.model, means)
    asking = replace(problem, model=table)
    found: dict[DatasetKey, Array] = {}
    while True:
        wanted = {}
        for key in (key for key in datasets if key not in found):
            try:
                found[key] = asking.observation(key)
            except _NotCalled as request:
                wanted[request.args[0].tobytes()] = request.args[0]
        if not wanted:
            return np.array(list({found[key].tobytes(): found[key] for key in datasets}.values())), table
        known = dict(zip(map(np.ndarray.tobytes, calls.theta), calls.rows, strict=True))
        if new := [name for name in wanted if name not in known]:
            known |= zip(new, calls.make(np.array([wanted[name] for name in new]))[1], strict=True)
        means |= {name: known[name][: problem.size] for name in wanted}
