"""Runs a likelihood method in this process, and integrates its posterior directly."""

from types import SimpleNamespace

import numpy as np

from cmabc_hpc.app.study import load_study
from cmabc_hpc.methods import method_module
from cmabc_hpc.parallel.serial import SerialPool
from problem_support import ready_problem


def problem_of(preset, *settings):
    return ready_problem(load_study(preset, settings))


def serial_job():
    records = {}
    return SimpleNamespace(pool=SerialPool(), say=lambda _: None, finish=records.__setitem__, records=records)


def run_method(problem, name, **equal_to):
    """Return the record of each of the method's runs whose key has these values."""
    method, job = method_module(name), serial_job()
    keys = [key for key in method.plan(problem, name) if equal_to.items() <= key._asdict().items()]
    method.execute(problem, keys, job)
    assert set(job.records) == set(keys)
    return job.records


def dense_precision(problem, key):
    """The run's precision matrix by the textbook route, which shares no code with the methods."""
    if key.distance == "true":
        return np.linalg.inv(problem.truths[key.covariance].matrix())
    inverse = np.linalg.inv(np.cov(problem.simulations(key.dataset).T))
    return inverse * ((key.n_s - problem.size - 2) / (key.n_s - 1) if key.distance == "debiased" else 1)


def integrate_on_grid(problem, key, points=121):
    """Return the midpoints of a grid and their posterior weights. The grid zooms in from the whole prior."""
    prior, precision = problem.parameters.prior, dense_precision(problem, key)
    lower, upper = prior.lower, prior.upper
    for _ in range(20):
        step = (upper - lower) / points
        axes = lower + step * (np.arange(points)[:, None] + 0.5)
        theta = np.stack(np.meshgrid(*axes.T), axis=-1).reshape(-1, len(lower))
        residual = problem.observation(key.dataset) - problem.model.mean(theta)
        chi2 = ((residual @ precision) * residual).sum(axis=1)
        log = -key.n_s / 2 * np.log(1 + chi2 / (key.n_s - 1)) if key.method == "mcmc-t2" else -chi2 / 2
        log -= (prior.pulls(theta) ** 2).sum(axis=1) / 2
        weights = np.exp(log - log.max())
        occupied = theta[weights > 1e-8]
        least, most = occupied.min(axis=0), occupied.max(axis=0)
        # A coarse grid can zoom in too far, so a side that the posterior touches moves out again.
        cut_below = (least < lower + step) & (lower > prior.lower)
        cut_above = (most > upper - step) & (upper < prior.upper)
        if not (cut_below | cut_above).any() and np.all(most - least > 0.6 * (upper - lower)):
            return theta, weights / weights.sum()
        lower = np.maximum(least - np.where(cut_below, points / 2, 3) * step, prior.lower)
        upper = np.minimum(most + np.where(cut_above, points / 2, 3) * step, prior.upper)
    raise AssertionError("the grid did not settle on the posterior")


def pulls_against_grid(problem, key, record, points=121):
    """Return the errors of each parameter's sampled mean and variance, in Monte-Carlo standard errors."""
    theta, weights = integrate_on_grid(problem, key, points)
    mean = weights @ theta
    variance = weights @ (theta - mean) ** 2
    offsets = record["samples"][:, : len(mean)] - mean
    misses = np.hstack([offsets, offsets**2 - variance])
    # Batch means carry the chains' autocorrelation.
    batches = misses.reshape(60, -1, misses.shape[1]).mean(axis=1)
    return batches.mean(axis=0) / (batches.std(axis=0, ddof=1) / np.sqrt(len(batches)))
