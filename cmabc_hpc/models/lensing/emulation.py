"""What the lensing model asks of an emulator, and what it says of one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.notes import Note
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.priors import Prior

if TYPE_CHECKING:
    from cmabc_hpc.emulation.disk_cache import Arrays
    from cmabc_hpc.parallel.pool import Pool

#: An emulator whose sqrt(delta chi^2) near the data is above this gets a warning.
LARGE_ERROR = 0.3

#: So many checks tell an emulator's error near a data vector.
NEAR_CHECKS = 12


@dataclass(frozen=True, eq=False)
class Goal:
    """Where, and how well, an emulator must hold.

    Attributes
    ----------
    errors
        The data's covariance, or the nearest thing to it that the study has.
    target
        The data vector near which the emulator must be at its best.
    """

    prior: Prior
    fiducial: Array
    errors: Covariance
    target: Array


@dataclass(frozen=True, eq=False)
class Checks:
    """Direct calls that no fit has seen: their (n, p) data vectors, and the emulator's errors at them.

    The (p,) `variances` of the data say which vectors are near each other.
    """

    vectors: Array
    errors: Array
    variances: Array

    @classmethod
    def of(cls, exact: Array, emulated: Array, goal: Goal) -> Checks:
        """Keep the rows at which both have a value."""
        valid = np.isfinite(emulated - exact).all(axis=1)
        return cls(exact[valid], (emulated - exact)[valid], goal.errors.variances)

    @classmethod
    def read(cls, arrays: Arrays) -> Checks:
        """The inverse of `arrays`."""
        return cls(*(arrays[f"check_{field.name}"] for field in fields(cls)))

    def arrays(self) -> Arrays:
        """Return them under names that can stand beside an emulator's own arrays."""
        return {f"check_{field.name}": getattr(self, field.name) for field in fields(self)}

    def nearest(self, vector: Array) -> Array:
        """Return the rows of the checks that are nearest to a data vector."""
        misfits = (self.vectors - vector) ** 2 @ (1 / self.variances)
        return np.argsort(misfits, kind="stable")[: min(NEAR_CHECKS, 1 + len(misfits) // 2)]

    def errors_near(self, vector: Array) -> Array | None:
        """Return the errors of the `nearest` checks, or None if there are none."""
        return self.errors[self.nearest(vector)] if len(self.errors) else None


class Emulator(ABC):
    """Stands in for direct calls once it is trained. The seconds are estimates for a dry run."""

    block_size: int
    call_seconds: float
    checks: Checks

    @abstractmethod
    def training_seconds(self) -> float:
        """Estimate the CPU time that `train` would take."""

    def training_bytes(self) -> float:
        """Estimate the memory that `train` would take, if that is worth counting."""
        return 0.0

    @abstractmethod
    def train(self, goal: Goal, pool: Pool) -> Record:
        """Train it, or find it in the cache, set its `checks`, and return its `accuracy`."""

    @abstractmethod
    def __call__(self, theta: Array) -> Array:
        """Map (n, d) parameters to (n, p) data vectors."""

    @abstractmethod
    def spectra(self, theta: Array, at_fiducial: Array) -> Array:
        """Return the (pairs, ell) spectra of all pairs at one point, well enough for a covariance."""


def accuracy(arrays: Arrays) -> Record:
    """The figures to store, from the nodes that "failed" and the checks' "near_errors" and "prior_errors"."""
    return {
        "emulator_nodes": len(arrays["failed"]),
        "emulator_failed_nodes": int(arrays["failed"].sum()),
        "emulator_error_near": float(arrays["near_errors"][0]),
        "emulator_sigma_near": float(arrays["near_errors"][1]),
        "emulator_error_prior": float(arrays["prior_errors"][0]),
        "emulator_sigma_prior": float(arrays["prior_errors"][1]),
    }


def describe_accuracy(found: Record, library: str) -> str:
    """Put an `accuracy` into words for the log. It is empty if there is no emulator."""
    if not found:
        return f"every proposal calls {library}."
    note = (
        f"its emulator ({found['emulator_nodes']} nodes) is within "
        f"{100 * found['emulator_error_near']:.2g}% ({found['emulator_sigma_near']:.2f} sigma) of {library} "
        f"near the data and {100 * found['emulator_error_prior']:.2g}% over the prior."
    )
    if failed := found["emulator_failed_nodes"]:
        note += f" {library} failed at {failed} of the nodes, and proposals near those are rejected."
    return note


def accuracy_warnings(found: Record) -> Iterator[Note]:
    """Warn if the emulator's error near the data is large enough to matter."""
    if found and not found["emulator_sigma_near"] <= LARGE_ERROR:
        yield Note.warning(
            f"the emulator is {found['emulator_sigma_near']:.2f} sigma off near the data, which can bias the "
            "posterior. Narrow the priors, or set model.emulator = false."
        )
