"""A proposal that draws the noise first, and then parameters at which that noise would give the observation.

The noise thus has its exact Student-t tails, which a kernel on a population loses, and about half of the
proposals are accepted. The importance weight undoes the aiming, so a poor surrogate costs only efficiency.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmabc_hpc.arrays import Array
from cmabc_hpc.methods.calibrated.compression import Compression
from cmabc_hpc.methods.calibrated.surrogate import Surrogate
from cmabc_hpc.priors import Prior

#: Of the defensive proposals this share comes from the prior, and the rest are `_WIDE` times as scattered.
_FROM_PRIOR = 0.2
_WIDE = 3.0

_MOST_AT_ONCE = 4096


class Aimed(NamedTuple):
    """Proposals, with ln(prior / proposal density)."""

    theta: Array
    noise: Array
    log_weights: Array


class _Aim(NamedTuple):
    """For each noise draw, a Gaussian with precision ``root @ root.T``, and how implausible its centre is."""

    centre: Array
    root: Array
    spread: Array
    implausibility: Array


@dataclass(frozen=True, eq=False)
class GuidedProposal:
    """`scatter` is that of the summaries around the aim. `boost` inflates the noise, to explore its tails."""

    compression: Compression
    surrogates: list[Surrogate]
    prior: Prior
    scatter: float
    defensive: float
    boost: float = 1.0

    def _aim(self, surrogate: Surrogate, noise: Array) -> _Aim:
        prior = self.prior
        allowed = self.scatter * self.compression.leniency(noise)
        slack = np.minimum(0.5 * prior.width, 1.1 * prior.sd)
        anchor = prior.mean.clip(prior.lower, prior.upper)
        centre, misfit, curvature = surrogate.solve(
            -noise, allowed, surrogate.nearest_known(-noise), anchor, slack
        )
        root = np.linalg.cholesky(curvature)
        spread = np.linalg.inv(root)
        inside = centre.clip(prior.lower, prior.upper)
        beyond = (centre - inside) ** 2 / (spread**2).sum(axis=1)
        unlikely = ((inside - prior.mean) / prior.sd) ** 2 - ((anchor - prior.mean) / prior.sd) ** 2
        return _Aim(centre, root, spread, misfit + (beyond / _WIDE**2 + unlikely).sum(axis=1))

    def _log_density(self, theta: Array, aims: list[_Aim], rows: Array) -> Array:
        size = theta.shape[1]
        with np.errstate(divide="ignore"):
            narrow, wide, flat = np.log(
                [1 - self.defensive, self.defensive * (1 - _FROM_PRIOR), self.defensive * _FROM_PRIOR]
            )
        terms = [flat + self.prior.log_density(theta)]
        for aim in aims:
            root = aim.root[rows]
            squares = (np.einsum("ni,nij->nj", theta - aim.centre[rows], root) ** 2).sum(axis=1)
            norm = np.log(np.einsum("nii->ni", root)).sum(axis=1) - np.log(
                len(aims) * (2 * np.pi) ** (size / 2)
            )
            terms += [
                narrow + norm - squares / 2,
                wide + norm - size * np.log(_WIDE) - squares / (2 * _WIDE**2),
            ]
        return np.logaddexp.reduce(terms)

    def attempt(self, count: int, *, rng: np.random.Generator) -> Aimed:
        """Make `count` attempts, and return those that are worth a model call."""
        noise = self.compression.noise(count, rng=rng)
        if self.boost != 1:
            noise *= self.boost ** rng.random((count, 1))
        aims = [self._aim(surrogate, noise) for surrogate in self.surrogates]
        source, kind = rng.integers(len(aims), size=count), rng.random(count)
        normal = (
            rng.standard_normal((count, len(self.prior.lower)))
            * np.where(kind < self.defensive, _WIDE, 1)[:, None]
        )
        choices = np.array([aim.centre + np.einsum("ni,nij->nj", normal, aim.spread) for aim in aims])
        theta = choices[source, np.arange(count)]
        from_prior = kind < self.defensive * _FROM_PRIOR
        theta[from_prior] = self.prior.draw(int(from_prior.sum()), rng=rng)
        # Noise that no plausible parameters can offset is mostly dropped. The survivors' weights make up for it.
        log_survival = -5 * np.log1p(np.min([aim.implausibility for aim in aims], axis=0) / 10)
        rows = np.flatnonzero(self.prior.contains(theta) & (rng.random(count) < np.exp(log_survival)))
        theta = theta[rows]
        log_weights = (
            self.prior.log_density(theta) - self._log_density(theta, aims, rows) - log_survival[rows]
        )
        return Aimed(theta, noise[rows], log_weights)

    def draw(self, count: int, *, rng: np.random.Generator, most_attempts: float = np.inf) -> Aimed:
        """Return `count` proposals, or fewer if `most_attempts` give no more."""
        parts: list[Aimed] = []
        found = attempts = 0
        while found < count and attempts < most_attempts:
            more = min(_MOST_AT_ONCE, 8 + int(1.05 * (count - found) * (attempts + 1) / (found + 1)))
            parts.append(self.attempt(more, rng=rng))
            found, attempts = found + len(parts[-1].theta), attempts + more
        return Aimed(*(np.concatenate(column)[:count] for column in zip(*parts, strict=True)))
