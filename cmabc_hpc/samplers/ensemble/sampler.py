"""Walkers start from the prior, follow the likelihood as it is turned on, and then sample the posterior.

Annealing, with resampling at each stage (Del Moral, Doucet & Jasra 2006), needs no starting point, gives each
mode its share, and leaves no walker stranded.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.ensemble.settings import LikelihoodSettings
from cmabc_hpc.samplers.protocols import never_finite
from cmabc_hpc.stats.chains import effective_size
from cmabc_hpc.stats.priors import Prior

#: Half of the walkers must outline the posterior's covariance, and each mode needs some of its own.
_FEWEST_WALKERS, _WALKERS_A_PARAMETER = 256, 24
PRIOR_DRAWS_A_WALKER = 8

#: Each stage of the annealing keeps this effective share of the walkers. They then move so often on average.
_KEPT_SHARE, _MOVES_A_STAGE, _MOST_STEPS_A_STAGE = 0.5, 3, 40

#: The chains grow by the factor until their later half spans so many autocorrelation times.
_FIRST_STEPS, _GROWTH, _FEWEST_TIMES = 48, 1.4, 6


class WalkerSample(NamedTuple):
    """Equally weighted points, each parameter's effective sample size, and the best point that was seen."""

    theta: Array
    effective: Array
    is_converged: bool
    calls: int
    best: Array


def walker_count(settings: LikelihoodSettings, size: int) -> int:
    """Return the study's number of walkers, or the default for `size` parameters."""
    return settings.walkers or max(_FEWEST_WALKERS, _WALKERS_A_PARAMETER * size)


def _weights(log_likelihood: Array, power: float) -> Array:
    weights = np.exp(power * (log_likelihood - log_likelihood.max()))
    return weights / weights.sum()


def _next_increment(log_likelihood: Array, most: float, effective: float) -> float:
    """The greatest further power of the likelihood, up to `most`, that leaves so many effective points."""
    from scipy.optimize import brentq

    def surplus(log_power: float) -> float:
        return float(1 / np.sum(_weights(log_likelihood, np.exp(log_power)) ** 2) - effective)

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(surplus, np.log(np.finfo(float).tiny), np.log(most), xtol=0.01)))


class _Ensemble:
    def __init__(
        self, log_likelihood: Callable[[Array], Array], prior: Prior, rng: np.random.Generator
    ) -> None:
        self._function, self.prior, self.rng = log_likelihood, prior, rng
        self.calls, self.power = 0, 0.0
        self.best = (-np.inf, prior.centre)

    def log_likelihood(self, theta: Array) -> Array:
        """-inf where the model has no value."""
        self.calls += len(theta)
        values = np.nan_to_num(self._function(theta), nan=-np.inf, neginf=-np.inf)
        densities = values + self.prior.log_density(theta)
        if densities[row := densities.argmax()] > self.best[0]:
            self.best = (densities[row], theta[row].copy())
        return values

    def _log_target(self, theta: Array) -> Array:
        values = np.full(len(theta), -np.inf)
        if (inside := self.prior.contains(theta)).any():
            values[inside] = self.power * self.log_likelihood(theta[inside]) + self.prior.log_density(
                theta[inside]
            )
        return values

    def walk(self, theta: Array, log_likelihood: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the walkers and their log likelihoods after each step."""
        import emcee

        from cmabc_hpc.samplers.ensemble.moves import mixture

        sampler = emcee.EnsembleSampler(
            *theta.shape, self._log_target, moves=mixture(self.prior), vectorize=True
        )
        # emcee's wrapper prints all walkers and a traceback for any exception, even an orderly stop.
        sampler.log_prob_fn = self._log_target
        start = emcee.State(
            theta,
            log_prob=self.power * log_likelihood + self.prior.log_density(theta),
            random_state=np.random.RandomState(self.rng.integers(2**32)).get_state(),
        )
        for state in sampler.sample(start, iterations=None, store=False, skip_initial_state_check=True):
            yield state.coords.copy(), (state.log_prob - self.prior.log_density(state.coords)) / self.power

    def _prior_draws(self, walkers: int) -> tuple[Array, Array]:
        """Return at least as many points where the model has a value as there are walkers."""
        theta, values = np.empty((0, len(self.prior.lower))), np.empty(0)
        while len(theta) < walkers:
            drawn = self.prior.draw(PRIOR_DRAWS_A_WALKER * walkers, rng=self.rng)
            found = self.log_likelihood(drawn)
            theta, values = (
                np.vstack([theta, drawn[found > -np.inf]]),
                np.append(values, found[found > -np.inf]),
            )
            if not len(theta):
                raise never_finite(self.calls)
        return theta, values

    def anneal(self, walkers: int, max_calls: int) -> tuple[Array, Array]:
        theta, values = self._prior_draws(walkers)
        while self.power < 1 and (self.calls < max_calls or not self.power):
            increment = _next_increment(values, 1 - self.power, _KEPT_SHARE * len(values))
            self.power = 1.0 if increment == 1 - self.power else self.power + increment
            places = (np.arange(walkers) + self.rng.random()) / walkers
            rows = self.rng.permutation(_weights(values, increment).cumsum()[:-1].searchsorted(places))
            theta, moved = theta[rows], 0.0
            for after in islice(self.walk(theta, values[rows]), _MOST_STEPS_A_STAGE):
                moved += (after[0] != theta).any(axis=1).mean()
                theta, values = after
                if moved >= _MOVES_A_STAGE:
                    break
        return theta, values


def sample_posterior(
    log_likelihood: Callable[[Array], Array],
    prior: Prior,
    settings: LikelihoodSettings,
    *,
    rng: np.random.Generator,
) -> WalkerSample:
    """`log_likelihood` maps (n, d) rows inside the prior to n values, with NaN where there is none."""
    ensemble, walkers = _Ensemble(log_likelihood, prior, rng), walker_count(settings, len(prior.lower))
    steps = ensemble.walk(*ensemble.anneal(walkers, settings.max_calls))
    chain: list[Array] = []
    while True:
        chain += [
            theta for theta, _ in islice(steps, max(_FIRST_STEPS, int(_GROWTH * len(chain))) - len(chain))
        ]
        kept = np.array(chain[len(chain) // 2 :])
        sizes = np.array([effective_size(column) for column in kept.T])
        is_converged = ensemble.power == 1 and sizes.min() >= _FEWEST_TIMES * walkers
        if (is_converged and sizes.min() >= settings.effective) or ensemble.calls >= settings.max_calls:
            break
    # Two points an autocorrelation time keep nearly all that the chains know.
    thinned = kept[:: -max(1, int(len(kept) * walkers / (2 * sizes.min())))]
    return WalkerSample(np.concatenate(thinned), sizes, bool(is_converged), ensemble.calls, ensemble.best[1])
