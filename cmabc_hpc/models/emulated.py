"""The model that stands in for a user's expensive one. `methods.emulator` trains and checks it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.emulation.gaussian_process import GaussianProcess
from cmabc_hpc.models.base import Model


class EmulatedModel(Model):
    """Gives the fits' values, but for one of the few points in `exact`.

    Parameters
    ----------
    real
        The user's model, which this one never calls.
    process, outputs
        The fits to its mean, and to its other outputs if it has any.
    exact
        Its means, by the bytes of theta, where mock observations are made. Those must not share the fit's error.
    errors
        (m, p) errors of the fit at fresh points of the posterior.
    """

    block_size = 256

    def __init__(
        self,
        real: Model,
        process: GaussianProcess,
        outputs: GaussianProcess | None,
        exact: Mapping[bytes, Array],
        errors: Array | None = None,
    ) -> None:
        self.real, self.process, self.outputs, self.exact, self.errors = real, process, outputs, exact, errors
        self.parameters, self.x, self.x_label, self.y_label = (
            real.parameters,
            real.x,
            real.x_label,
            real.y_label,
        )
        self.notes = real.notes

    def mean(self, theta: Array) -> Array:
        """Map (n, d) parameters to (n, p) emulated means."""
        if len(theta) == 1 and (known := self.exact.get(theta.tobytes())) is not None:
            return known[None].copy()
        return self.process(theta)

    def mean_and_outputs(self, theta: Array) -> Array:
        """Return `mean`, followed by the emulated outputs."""
        return np.hstack([self.mean(theta), self.outputs(theta)]) if self.outputs else self.mean(theta)

    def errors_near(self, theta: Array) -> Array | None:
        """Return the errors that the last check found."""
        return self.errors

    def sources(self) -> dict[str, str]:
        """Return the checksums of the real model's files."""
        return self.real.sources()
