"""Runs the ABC methods in this process, and compares weighted samples with known distributions."""

import numpy as np

from cmabc_hpc.methods import method_module
from cmabc_hpc.methods.scheduling.shared_runs import complete
from cmabc_hpc.models.base import Model
from cmabc_hpc.samplers.pmc.records import finished_record, start_run
from cmabc_hpc.samplers.pmc.sampler import Sampler, Trial
from cmabc_hpc.samplers.pmc.settings import AbcSettings
from cmabc_hpc.stats.parameters import Parameter, Parameters


class FunctionModel(Model):
    def __init__(self, function, tables, block_size=4096):
        self.parameters = Parameters({f"p{i}": Parameter(**table) for i, table in enumerate(tables)})
        self.function, self.block_size = function, block_size
        self.x = np.arange(function(self.parameters.fiducial[None]).shape[1])

    def mean(self, theta):
        return self.function(theta)


class WhiteNoiseSampler(Sampler):
    """Unit normal noise on the model, and the Euclidean distance."""

    def __init__(self, observed, seed=1, **settings):
        self.observed, self.settings, self.key = np.array(observed, float), AbcSettings(**settings), (seed,)
        self.noise_distance, self.warnings = 1.0, []

    def trial(self, proposal, count, evaluate, *, rng):
        theta = proposal.draw(count, rng=rng)
        residuals = evaluate(theta) + rng.standard_normal((count, len(self.observed))) - self.observed
        distances = np.linalg.norm(residuals, axis=1)
        return Trial(theta, residuals, distances, lambda rows: proposal.log_weights(theta[rows]))


def finished_run(sampler, model):
    run = start_run(sampler, model)
    run.advance(model)
    return run


def records(problem, method):
    module = method_module(method)
    for key in module.plan(problem, method):
        sampler = complete(module.set_up(problem, key), problem.model)
        yield key, finished_record(finished_run(sampler, problem.model), problem.model)


def assert_distributed(values, weights, cdf, levels=(0.025, 0.16, 0.5, 0.84, 0.975), sigmas=4):
    """Each level's share of the weight is right, within the sampling error.

    That is the binomial error of the effective sample, or more where the large weights lie in a tail.
    """
    ranks = cdf(values)
    for level in levels:
        error = np.sqrt(
            max(level * (1 - level) * weights @ weights, weights**2 @ ((ranks <= level) - level) ** 2)
        )
        assert abs(weights[ranks <= level].sum() - level) < sigmas * error, f"at level {level}"


def grid_cdf(grid, density):
    cumulative = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return lambda values: np.interp(values, grid, cumulative / cumulative[-1])
