"""Makes mock observations around a posterior, or at a grid's nodes, and has them analysed."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.emulation.grid_fit import GridFit
from cmabc_hpc.methods.check.noise import FEWEST_HELD_OUT, MockNoise, most_real_noise
from cmabc_hpc.methods.check.runs import FIRST_MOCK, CheckRuns
from cmabc_hpc.methods.guides import guide_function
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.methods.scheduling.model_calls import PooledModel
from cmabc_hpc.models.grid import GridModel
from cmabc_hpc.stats.noise import contrasts

#: Of the nodes inside the prior, this share is held out: those nearest to the posterior.
_NEAR_SHARE = 0.5

_NODES = (
    "The mocks are made at the {:,} nodes of the grid that lie nearest to the posterior, and each is analysed "
    "with a grid that lacks its node. That tests the interpolation, but not an error that all nodes share."
)
_NODE_NOISE = "The noise is the held-out node's own, so the test cannot show noise that the grid lacks."
_GRID_DRAWS = (
    'No nodes are held out, which takes model.kind = "grid" and {} nodes inside the prior. What the grid adds to '
    "the noise is drawn from the estimate that the analysis uses, so neither that nor its weights are tested."
)


class Mocks(NamedTuple):
    """The stored rows of the mocks, how many independent trials they are worth, and what they can show."""

    rows: list[Record]
    trials: float
    description: str


def _rng(problem: Problem, purpose: str, key: RunKey) -> np.random.Generator:
    return stream(problem.study.seed, "check", purpose, key.replicate)


def _noise(problem: Problem, noise: MockNoise, factors: list[Array], key: RunKey) -> Array:
    """The noise of one mock, with normal draws from the known noise and from the `factors`."""
    rng, known = _rng(problem, "other noise", key), problem.noise.known
    factors = factors if known is None else [known, *factors]
    return noise.draw(key.replicate - FIRST_MOCK) + sum(rng.standard_normal(len(f)) @ f for f in factors)


def _around_posterior(
    problem: Problem, keys: list[RunKey], noise: MockNoise, samples: Array, weights: Array, runs: CheckRuns
) -> None:
    truths = {key: samples[_rng(problem, "truth", key).choice(len(weights), p=weights)] for key in keys}
    theta = np.array([truth[: len(problem.parameters.free)] for truth in truths.values()])
    with PooledModel(problem.model, runs.job.pool, problem.call_seconds) as model:
        means = model.mean(theta)
    scatter = problem.noise.scale if problem.noise.from_grid else 0.0
    vectors = {}
    for key, point, mean in zip(keys, theta, means, strict=True):
        if np.isfinite(mean).all():
            errors = [part.factor for part in problem.model.estimated_noise(point, scatter)]
            vectors[key] = mean + _noise(problem, noise, errors, key)
    runs.make(problem, vectors, noise, truths)


def _near_nodes(model: GridModel, samples: Array, weights: Array) -> list[Array]:
    """The nodes to hold out, from the nearest. There are none if too few lie inside the prior."""
    parameters, nodes = model.parameters, model.grid.nodes
    theta = nodes[:, [model.names.index(name) for name in parameters.free]]
    nodes = nodes[np.all((parameters.prior.lower < theta) & (theta < parameters.prior.upper), axis=1)]
    if len(nodes) < FEWEST_HELD_OUT:
        return []
    centre = parameters.by_name((weights @ samples[:, : theta.shape[1]])[None])
    offsets = (nodes - np.hstack([centre[name] for name in model.names])) / model.grid.nodes.std(axis=0)
    count = max(FEWEST_HELD_OUT, round(_NEAR_SHARE * len(nodes)))
    return list(nodes[np.argsort(np.sum(offsets**2, axis=1), kind="stable")[:count]])


def _without(model: GridModel, nodes: list[Array], index: int) -> GridModel | None:
    """A pool task: the model fitted without a node, with its fixed parameters moved there. None if it needs it."""
    node, other = dict(zip(model.names, nodes[index].tolist(), strict=True)), copy.copy(model)
    is_kept = (model.nodes != nodes[index]).any(axis=1)
    other.nodes, other.means = model.nodes[is_kept], model.means[is_kept]
    tables = model.parameters.tables
    moved = {name: tables[name].changed(fixed=node[name]) for name in model.parameters.fixed if name in node}
    other.parameters = replace(model.parameters, tables=tables | moved)
    try:
        other.grid = GridFit(other.nodes, other.means, model.interpolation)
    except InputError:
        return None
    return other


def _node_vector(problem: Problem, rows: Array, other: GridModel, theta: Array, key: RunKey) -> Array:
    """A node's mean, with the observation's noise if that comes from the grid too."""
    mean, scale = rows.mean(axis=0), problem.noise.scale
    if not problem.noise.from_grid:
        return mean
    if len(rows) > 1:
        return mean + np.sqrt(scale) * _rng(problem, "realisation", key).choice(contrasts(rows))
    # A lone row has the noise of one row, so its error is scaled as the analysis scales those of the others.
    wanted, own = (sum(p.variances for p in other.estimated_noise(theta, each)) for each in (scale, 0.0))
    predicted = other.mean(theta[None])[0]
    return predicted + (mean - predicted) * np.sqrt(np.sum(wanted) / np.sum(own))


def _at_nodes(
    problem: Problem, keys: list[RunKey], noise: MockNoise, nodes: list[Array], runs: CheckRuns
) -> None:
    model, pool = problem.model, runs.job.pool
    assert isinstance(model, GridModel)
    keys_at = [keys[index :: len(nodes)] for index in range(len(nodes))]
    left = [index for index, own in enumerate(keys_at) if any(key not in runs.rows for key in own)]
    for start in range(0, len(left), pool.workers):
        for index, other in list(pool.map(_without, left[start : start + pool.workers], model, nodes)):
            if other is None:
                continue
            rows = model.means[(model.nodes == nodes[index]).all(axis=1)]
            theta = nodes[index][[model.names.index(name) for name in problem.parameters.free]]
            vectors = {
                key: _node_vector(problem, rows, other, theta, key) + _noise(problem, noise, [], key)
                for key in keys_at[index]
            }
            guide = problem.guide_function and guide_function(str(problem.study.covariance.guide), other)
            truths = dict.fromkeys(vectors, other.parameters.with_derived(theta[None])[0])
            runs.make(replace(problem, model=other, guide_function=guide), vectors, noise, truths)


def analyse_mocks(problem: Problem, samples: Array, weights: Array, count: int, runs: CheckRuns) -> Mocks:
    """Make and analyse the first `count` mocks for a posterior. A mock does not depend on their number."""
    noise, model = most_real_noise(problem, runs.key.dataset), problem.model
    keys = [runs.key._replace(n_s=noise.n_s, replicate=FIRST_MOCK + mock) for mock in range(count)]
    nodes = _near_nodes(model, samples, weights)[:count] if isinstance(model, GridModel) else []
    if nodes:
        _at_nodes(problem, keys, noise, nodes, runs)
        sentences = [_NODES.format(len(nodes)), noise.description or _NODE_NOISE]
    else:
        if any(key not in runs.rows for key in keys):
            _around_posterior(problem, keys, noise, samples, weights, runs)
        sentences = [noise.description, _GRID_DRAWS.format(FEWEST_HELD_OUT) if model.uses_grid else ""]
    rows = [runs.rows[key] for key in keys if key in runs.rows]
    usable = sum("quantiles" in row for row in rows)
    trials = min(noise.trials(usable), len(nodes) or usable)
    return Mocks(rows, trials, " ".join(filter(None, sentences)))
