"""The prior: a box, with normal distributions on any of its sides, alone or correlated."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.streams import stream

#: Draws that measure the share of a joint normal inside the box, to 1% if that is a half.
_MASS_DRAWS = 10_000


@dataclass(frozen=True, eq=False)
class JointNormal:
    """A multivariate normal distribution of the columns `indices` of theta."""

    indices: Array
    mean: Array
    covariance: Array

    @cached_property
    def root(self) -> Array:
        """R with R'R = covariance."""
        return np.linalg.cholesky(self.covariance).T

    def draw(self, count: int, *, rng: np.random.Generator) -> Array:
        """Draw `count` rows of this block's parameters, without regard to their bounds."""
        return self.mean + rng.standard_normal((count, len(self.mean))) @ self.root

    def given(self, values: Mapping[int, float]) -> JointNormal:
        """Return the distribution of the other members, when those at the places `values` are held."""
        held = np.array(list(values), int)
        rest = np.setdiff1d(np.arange(len(self.mean)), held)
        cross = self.covariance[np.ix_(held, rest)]
        gain = np.linalg.solve(self.covariance[np.ix_(held, held)], cross)
        mean = self.mean[rest] + (np.array(list(values.values())) - self.mean[held]) @ gain
        return JointNormal(self.indices[rest], mean, self.covariance[np.ix_(rest, rest)] - cross.T @ gain)


@dataclass(frozen=True, eq=False)
class Prior:
    """Flat or normal on [lower, upper]. Build one with `uniform` or `of`.

    `mean` and `sd` are those of each uncut normal, with an infinite `sd` where the prior is flat. They ignore
    the correlations in `joint`, so they are for this class alone: others use `centre`, `scale` and `pulls`.
    """

    lower: Array
    upper: Array
    mean: Array
    sd: Array
    joint: tuple[JointNormal, ...] = ()

    @classmethod
    def uniform(cls, lower: object, upper: object) -> Prior:
        """Return the flat prior between the (d,) bounds."""
        return cls.of(lower, upper, {})

    @classmethod
    def of(
        cls, lower: object, upper: object, normals: Mapping[int, Any], joint: tuple[JointNormal, ...] = ()
    ) -> Prior:
        """`normals` has the mean and the SD of each column with a normal prior of its own."""
        low, high = np.array(lower, float), np.array(upper, float)
        mean, sd = (low + high) / 2, np.full(len(low), np.inf)
        for index, moments in normals.items():
            mean[index], sd[index] = moments
        for block in joint:
            mean[block.indices], sd[block.indices] = block.mean, np.sqrt(np.diag(block.covariance))
        return cls(low, high, mean, sd, joint)

    @cached_property
    def _lone_normals(self) -> list[int]:
        correlated = {index for block in self.joint for index in block.indices.tolist()}
        return [index for index in np.flatnonzero(np.isfinite(self.sd)).tolist() if index not in correlated]

    @cached_property
    def is_uniform(self) -> bool:
        """Whether no parameter has a normal prior."""
        return not np.isfinite(self.sd).any()

    @cached_property
    def width(self) -> Array:
        """The (d,) sides of the box."""
        return self.upper - self.lower

    @property
    def scale(self) -> Array:
        """Roughly the prior's standard deviation."""
        return np.minimum(self.width / np.sqrt(12), self.sd)

    @property
    def centre(self) -> Array:
        """The middle of a flat prior, and the peak of a normal one."""
        return self.mean.clip(self.lower, self.upper)

    @cached_property
    def pull_slopes(self) -> Array:
        """The constant (d, d) derivatives of `pulls`, with one row a parameter."""
        slopes = np.diag(1 / self.sd)
        for block in self.joint:
            slopes[np.ix_(block.indices, block.indices)] = np.linalg.inv(block.root)
        return slopes

    @cached_property
    def precision(self) -> Array:
        """The curvature of minus the log density: zero where the prior is flat."""
        return self.pull_slopes @ self.pull_slopes.T if self.joint else np.diag(self.sd**-2.0)

    def pulls(self, theta: Array) -> Array:
        """Return residuals whose squared length is -2 ln(density) up to a constant, inside the box."""
        return (theta - self.mean) @ self.pull_slopes if self.joint else (theta - self.mean) / self.sd

    def part(self, indices: Array) -> Prior:
        """Return the prior of some parameters. It is their marginal, but for the others' cuts in a joint prior."""
        place = {index: new for new, index in enumerate(np.arange(len(self.lower))[indices].tolist())}
        blocks = []
        for block in self.joint:
            if (kept := np.isin(block.indices, list(place))).any():
                moved = np.array([place[index] for index in block.indices[kept].tolist()])
                blocks.append(JointNormal(moved, block.mean[kept], block.covariance[np.ix_(kept, kept)]))
        return Prior(
            self.lower[indices], self.upper[indices], self.mean[indices], self.sd[indices], (*blocks,)
        )

    def _truncated_normal(self, index: int) -> tuple[float, float, float]:
        """Return a sign, and the lower CDF value and mass of the box mirrored by it into the left tail."""
        from scipy.special import ndtr

        ends = (np.array([self.lower[index], self.upper[index]]) - self.mean[index]) / self.sd[index]
        sign = -1.0 if ends.sum() > 0 else 1.0
        low, high = np.sort(ndtr(sign * ends))
        return sign, low, high - low

    def _inside(self, block: JointNormal, values: Array) -> Array:
        return Prior.uniform(self.lower[block.indices], self.upper[block.indices]).contains(values)

    @cached_property
    def joint_masses(self) -> list[float]:
        """The share of each joint normal that lies inside the box."""
        draws = [block.draw(_MASS_DRAWS, rng=stream("joint prior")) for block in self.joint]
        return [float(self._inside(*pair).mean()) for pair in zip(self.joint, draws, strict=True)]

    @cached_property
    def _log_norm(self) -> float:
        volumes = self.width.copy()
        for index in self._lone_normals:
            volumes[index] = np.sqrt(2 * np.pi) * self.sd[index] * self._truncated_normal(index)[2]
        for block in self.joint:
            volumes[block.indices] = np.sqrt(2 * np.pi) * np.diag(block.root)
        return float(np.log(volumes).sum() + np.log(self.joint_masses).sum())

    def from_unit(self, unit: Array) -> Array:
        """Map rows of the unit cube to parameters, so that uniform ones follow the prior.

        A joint prior is mapped uncut: its rows that the box does not contain have no weight.
        """
        theta = self.lower + self.width * unit
        if not self.is_uniform:
            from scipy.special import ndtri

            for index in self._lone_normals:
                sign, low, mass = self._truncated_normal(index)
                theta[:, index] = self.mean[index] + sign * self.sd[index] * ndtri(
                    low + mass * unit[:, index]
                )
        theta = theta.clip(self.lower, self.upper)
        for block in self.joint:
            theta[:, block.indices] = block.mean + ndtri(unit[:, block.indices].clip(1e-300)) @ block.root
        return theta

    def to_unit(self, theta: Array) -> Array:
        """The inverse of `from_unit`."""
        unit = (theta - self.lower) / self.width
        if not self.is_uniform:
            from scipy.special import ndtr

            pulls = self.pulls(theta)
            for index in self._lone_normals:
                sign, low, mass = self._truncated_normal(index)
                unit[:, index] = (ndtr(sign * pulls[:, index]) - low) / mass
            for block in self.joint:
                unit[:, block.indices] = ndtr(pulls[:, block.indices])
        return unit

    def draw(self, count: int, *, rng: np.random.Generator) -> Array:
        """Draw (count, d) parameters. Those of a joint normal are drawn again until they are in the box."""
        theta = self.from_unit(rng.random((count, len(self.lower))))
        for block, mass in zip(self.joint, self.joint_masses, strict=True):
            outside = np.flatnonzero(~self._inside(block, theta[:, block.indices]))
            while len(outside):
                fresh = block.draw(int(len(outside) / mass) + 1, rng=rng)
                fresh = fresh[self._inside(block, fresh)][: len(outside)]
                theta[np.ix_(outside[: len(fresh)], block.indices)] = fresh
                outside = outside[len(fresh) :]
        return theta

    @cached_property
    def _bounds(self) -> list[tuple[float, float]]:
        return list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))

    def contains_all(self, theta: Array) -> bool:
        """Whether no row is outside. For a few parameters it is much quicker than `contains`."""
        for index, (lower, upper) in enumerate(self._bounds):
            column = theta[:, index]
            if not lower <= column[column.argmin()] or not column[column.argmax()] <= upper:
                return False
        return True

    def contains(self, theta: Array) -> Array:
        """Return, for each row of (n, d) `theta`, whether it lies in the box."""
        # As columns, because NumPy is slow along a short last axis.
        columns = np.ascontiguousarray(theta.T)
        return np.logical_and.reduce((columns >= self.lower[:, None]) & (columns <= self.upper[:, None]))

    def log_density(self, theta: Array) -> Array:
        """The normalised log density of rows inside the box."""
        if self.is_uniform:
            return np.full(len(theta), -self._log_norm)
        return -0.5 * (self.pulls(theta) ** 2).sum(axis=1) - self._log_norm
