"""A proposal that draws the noise first, and then parameters at which that noise would give the observation.

The noise thus has its exact Student-t tails, which a kernel on a population loses, and about half of the
proposals are accepted. Parameters that the data leave free are drawn with the noise, and the others solved for,
so proposals follow a curved degeneracy. The importance weight undoes the aiming: a poor surrogate costs only
efficiency.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.compression import Compression
from cmabc_hpc.samplers.calibrated.surrogate import Surrogate
from cmabc_hpc.samplers.pmc.proposals import Proposal
from cmabc_hpc.stats.priors import Prior

#: Of the defensive proposals this share comes from the prior, and the rest are `_WIDE` times as scattered.
_FROM_PRIOR = 0.2
_WIDE = 3.0

_MOST_AT_ONCE = 2048


class Aimed(NamedTuple):
    """Proposals, with ln(prior / proposal density)."""

    theta: Array
    noise: Array
    log_weights: Array


class _Aim(NamedTuple):
    """For each case, a Gaussian in the solved parameters with precision ``root @ root.T``."""

    centre: Array
    root: Array
    spread: Array
    merit: Array


class Cases(NamedTuple):
    """Draws of the noise and the free parameters. `merit` is the log weight that a match is expected to get."""

    theta: Array
    noise: Array
    log_weights: Array
    aims: list[_Aim]
    merit: Array


@dataclass(frozen=True, eq=False)
class GuidedProposal:
    """The proposal, with the settings that `training` tunes.

    Attributes
    ----------
    free
        Draws the parameters that are not solved for.
    scatter
        That of the matched summaries around the aim.
    full_merit
        A case of less merit is dropped with the matching probability, before it costs a model call.
    boost
        Above 1, it inflates the noise and drops fewer cases, to explore. The weights are then not valid.
    """

    compression: Compression
    surrogates: list[Surrogate]
    free: Proposal
    scatter: float
    defensive: float
    full_merit: float = 0.0
    boost: float = 1.0

    @cached_property
    def _solved_prior(self) -> Prior:
        return self.surrogates[0].prior.part(self.surrogates[0].solved)

    def _aim(self, surrogate: Surrogate, start: Array, noise: Array) -> _Aim:
        whole, prior, leniency = surrogate.prior, self._solved_prior, self.compression.leniency(noise)
        slack = np.minimum(0.5 * whole.width, 1.1 * whole.sd)
        anchor = whole.mean.clip(whole.lower, whole.upper)
        found = surrogate.solve(-noise, self.scatter * leniency, start, anchor, slack)
        centre, root = found.theta[:, surrogate.solved], np.linalg.cholesky(found.curvature)
        spread = np.linalg.inv(root)
        inside = centre.clip(prior.lower, prior.upper)
        beyond = ((centre - inside) ** 2 / (spread**2).sum(axis=1)).sum(axis=1)
        merit = prior.log_density(inside) + self.compression.weak_log_density(found.summaries)
        merit -= np.log(np.einsum("nii->ni", root) * (self.scatter * leniency)[:, None]).sum(axis=1)
        # Falls off slowly, in case the surrogate is wrong that no parameters inside the prior offset this noise.
        merit -= 5 * np.log1p((found.misfit + beyond / _WIDE**2) / 10)
        return _Aim(centre, root, spread, merit)

    def cases(self, count: int, *, rng: np.random.Generator) -> Cases:
        noise = self.compression.noise(count, rng=rng)
        if self.boost != 1:
            noise *= self.boost ** rng.random((count, 1))
        theta = np.tile(self.surrogates[0].centre, (count, 1))
        theta[:, self.surrogates[0].drawn] = drawn = self.free.draw(count, rng=rng)
        log_weights = self.free.log_weights(drawn)
        aims = [
            self._aim(each, start, noise) for each in self.surrogates for start in each.starts(theta, -noise)
        ]
        return Cases(
            theta, noise, log_weights, aims, log_weights + np.max([aim.merit for aim in aims], axis=0)
        )

    def _log_density(self, solved: Array, aims: list[_Aim], log_shares: Array, rows: Array) -> Array:
        size = solved.shape[1]
        with np.errstate(divide="ignore"):
            narrow, wide, flat = np.log(
                [1 - self.defensive, self.defensive * (1 - _FROM_PRIOR), self.defensive * _FROM_PRIOR]
            )
        terms = [flat + self._solved_prior.log_density(solved)]
        for aim, share in zip(aims, log_shares[:, rows], strict=True):
            root = aim.root[rows]
            squares = (np.einsum("ni,nij->nj", solved - aim.centre[rows], root) ** 2).sum(axis=1)
            norm = np.log(np.einsum("nii->ni", root)).sum(axis=1) + share - size / 2 * np.log(2 * np.pi)
            terms += [
                narrow + norm - squares / 2,
                wide + norm - size * np.log(_WIDE) - squares / (2 * _WIDE**2),
            ]
        return np.logaddexp.reduce(terms)

    def attempt(self, count: int, *, rng: np.random.Generator) -> Aimed:
        """Make `count` attempts, and return those that are worth a model call."""
        prior, (theta, noise, log_weights, aims, merit) = self._solved_prior, self.cases(count, rng=rng)
        merits = np.array([aim.merit for aim in aims]) / np.sqrt(self.boost)
        log_shares = merits - np.logaddexp.reduce(merits)
        source, kind = (log_shares + rng.gumbel(size=merits.shape)).argmax(axis=0), rng.random(count)
        normal = rng.standard_normal(noise.shape) * np.where(kind < self.defensive, _WIDE, 1)[:, None]
        choices = np.array([aim.centre + np.einsum("ni,nij->nj", normal, aim.spread) for aim in aims])
        solved = choices[source, np.arange(count)]
        from_prior = kind < self.defensive * _FROM_PRIOR
        solved[from_prior] = prior.draw(int(from_prior.sum()), rng=rng)
        theta[:, self.surrogates[0].solved] = solved
        log_survival = np.minimum(merit - self.full_merit, 0) / np.sqrt(self.boost)
        rows = np.flatnonzero(prior.contains(solved) & (rng.random(count) < np.exp(log_survival)))
        log_weights = (log_weights - log_survival)[rows] + prior.log_density(solved[rows])
        return Aimed(
            theta[rows], noise[rows], log_weights - self._log_density(solved[rows], aims, log_shares, rows)
        )

    def draw(self, count: int, *, rng: np.random.Generator, most_attempts: float = np.inf) -> Aimed:
        """Return `count` proposals, or fewer if `most_attempts` give no more."""
        parts: list[Aimed] = []
        found = attempts = 0
        while found < count and attempts < most_attempts:
            more = min(_MOST_AT_ONCE, 8 + int(1.05 * (count - found) * (attempts + 1) / (found + 1)))
            parts.append(self.attempt(more, rng=rng))
            found, attempts = found + len(parts[-1].theta), attempts + more
        return Aimed(*(np.concatenate(column)[:count] for column in zip(*parts, strict=True)))
