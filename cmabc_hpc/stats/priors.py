"""The study's parameters and their prior: a box, with a truncated normal on any side of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.settings import setting
from cmabc_hpc.stats.formulas import evaluate


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """One ``[parameters.<name>]`` table."""

    min: float | None = None
    max: float | None = None
    truth: float | None = None
    fixed: float | None = None
    prior: Literal["uniform", "normal"] = "uniform"
    mean: float | None = None
    sd: float | None = setting(None, above=0)
    label: str | None = setting(None, resumable=True)


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent priors on [lower, upper]. An infinite `sd` makes one uniform."""

    lower: Array
    upper: Array
    mean: Array
    sd: Array

    @classmethod
    def uniform(cls, lower: object, upper: object) -> Prior:
        low, high = np.array(lower, float), np.array(upper, float)
        return cls(low, high, (low + high) / 2, np.full(len(low), np.inf))

    @cached_property
    def _normal(self) -> Array:
        return np.flatnonzero(np.isfinite(self.sd))

    @cached_property
    def width(self) -> Array:
        return self.upper - self.lower

    @property
    def scale(self) -> Array:
        """Roughly the prior's standard deviation."""
        return np.minimum(self.width / np.sqrt(12), self.sd)

    def part(self, indices: Array) -> Prior:
        return Prior(self.lower[indices], self.upper[indices], self.mean[indices], self.sd[indices])

    def _truncated_normal(self, index: int) -> tuple[float, float, float]:
        """Return a sign, and the lower CDF value and mass of the box mirrored by it into the left tail."""
        from scipy.special import ndtr

        ends = (np.array([self.lower[index], self.upper[index]]) - self.mean[index]) / self.sd[index]
        sign = -1.0 if ends.sum() > 0 else 1.0
        low, high = np.sort(ndtr(sign * ends))
        return sign, low, high - low

    @cached_property
    def _log_norm(self) -> float:
        volumes = self.width.copy()
        for index in self._normal:
            volumes[index] = np.sqrt(2 * np.pi) * self.sd[index] * self._truncated_normal(index)[2]
        return float(np.log(volumes).sum())

    def draw(self, count: int, *, rng: np.random.Generator) -> Array:
        unit = rng.random((count, len(self.lower)))
        theta = self.lower + self.width * unit
        for index in self._normal:
            from scipy.special import ndtri

            sign, low, mass = self._truncated_normal(index)
            theta[:, index] = self.mean[index] + sign * self.sd[index] * ndtri(low + mass * unit[:, index])
        return theta.clip(self.lower, self.upper)

    def contains(self, theta: Array) -> Array:
        # As columns, because NumPy is slow along a short last axis.
        columns = np.ascontiguousarray(theta.T)
        return np.logical_and.reduce((columns >= self.lower[:, None]) & (columns <= self.upper[:, None]))

    @property
    def is_uniform(self) -> bool:
        return not len(self._normal)

    def log_density(self, theta: Array) -> Array:
        """The normalised log density of rows inside the box."""
        if self.is_uniform:
            return np.full(len(theta), -self._log_norm)
        return -0.5 * (((theta - self.mean) / self.sd) ** 2).sum(axis=1) - self._log_norm


@dataclass(frozen=True)
class Parameters:
    """All parameters in the study's order, and the formulas of derived ones. theta holds the free ones."""

    tables: dict[str, Parameter]
    derived: dict[str, str] = field(default_factory=dict)

    @cached_property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name, table in self.tables.items() if table.fixed is None)

    @cached_property
    def fixed(self) -> dict[str, float]:
        return {name: table.fixed for name, table in self.tables.items() if table.fixed is not None}

    @property
    def reported(self) -> tuple[str, ...]:
        """The columns of a stored posterior: free parameters, then derived ones."""
        return (*self.free, *self.derived)

    @cached_property
    def prior(self) -> Prior:
        tables = [self.tables[name] for name in self.free]
        box = Prior.uniform([table.min for table in tables], [table.max for table in tables])
        for index, table in enumerate(tables):
            if table.prior == "normal":
                box.mean[index], box.sd[index] = table.mean, table.sd
        return box

    @property
    def truth(self) -> Array | None:
        """The true theta, if the study gives all of it."""
        values = [self.tables[name].truth for name in self.free]
        return None if None in values else np.array(values)

    @property
    def fiducial(self) -> Array:
        """Where analytic covariances are evaluated: the truth if given, else the prior's centre."""
        centre = self.prior.mean.clip(self.prior.lower, self.prior.upper)
        truths = [self.tables[name].truth for name in self.free]
        return np.array([mid if truth is None else truth for truth, mid in zip(truths, centre, strict=True)])

    def by_name(self, theta: Array) -> dict[str, Array]:
        """Return a column for every free and fixed parameter, from rows of theta."""
        columns = dict(zip(self.free, theta.T, strict=True))
        return columns | {name: np.full(len(theta), value) for name, value in self.fixed.items()}

    def with_derived(self, theta: Array) -> Array:
        """Append the derived parameters to rows of theta."""
        columns = self.by_name(theta)
        for name, formula in self.derived.items():
            columns[name] = np.broadcast_to(evaluate(formula, columns), len(theta))
        return np.column_stack([columns[name] for name in self.reported])

    def describe(self, theta: Array) -> str:
        return ", ".join(f"{name} = {float(value)!r}" for name, value in zip(self.free, theta, strict=True))
