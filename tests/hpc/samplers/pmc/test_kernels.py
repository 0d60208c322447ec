import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.samplers.pmc.adjustment import reflect
from cmabc_hpc.samplers.pmc.kernels import KERNELS, fit_kernel
from cmabc_hpc.samplers.pmc.population import Population, normalise
from cmabc_hpc.stats.priors import Prior

BOX = Prior.uniform([-50, -50], [50, 50])


def kernel_of(name, particles, weights):
    distances = np.linspace(0, 1, len(weights))
    return fit_kernel(name, Population(particles, weights, distances, 1.0, 100), 0.7, BOX)


@pytest.mark.parametrize("name", KERNELS)
def test_draws_follow_the_stated_density(name):
    rng = np.random.default_rng(1)
    kernel = kernel_of(name, rng.standard_normal((40, 2)) @ [[1, 0.8], [0, 0.5]], rng.dirichlet(np.ones(40)))
    draws = kernel.draw(100_000, rng=rng)
    # The mean of 1 / density over a region is its area only if the two agree, normalisation included.
    for centre in ([0, 0], [1.5, 1.2]):
        terms = (np.abs(draws - centre) < 0.5).all(axis=1) * np.exp(-kernel.log_density(draws))
        assert abs(terms.mean() - 1) < 4 * terms.std() / np.sqrt(len(terms)) < 0.15


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_travels_light_and_draws_the_same(name):
    rng = np.random.default_rng(2)
    particles = rng.standard_normal((1000, 2))
    kernel = kernel_of(name, particles, rng.dirichlet(np.ones(1000)))
    sent = pickle.dumps(kernel)
    here, there = (each.draw(50, rng=np.random.default_rng(3)) for each in (kernel, pickle.loads(sent)))
    assert (here == there).all() and len(sent) < 5 * particles.nbytes


@pytest.mark.parametrize("name", KERNELS)
@given(
    seed=st.integers(0, 999),
    count=st.integers(4, 30),
    rank=st.integers(0, 2),
    spread=st.sampled_from([0, 5, 900]),
)
def test_collapsed_or_lopsided_populations_give_finite_weights(name, seed, count, rank, spread):
    rng = np.random.default_rng(seed)
    particles = 3 + rng.standard_normal((count, rank)) @ rng.standard_normal((rank, 2))
    kernel = kernel_of(name, particles, normalise(spread * rng.standard_normal(count)))
    weights = normalise(-kernel.log_density(kernel.draw(50, rng=rng)))
    assert np.isfinite(weights).all()
    assert weights.sum() == pytest.approx(1)


@given(st.floats(-1e4, 1e4))
def test_reflection_lands_inside_and_leaves_inner_points_alone(value):
    folded = reflect(np.array([[value, 52.0]]), BOX)[0]
    assert -50 <= folded[0] <= 50
    assert folded[0] == value or abs(value) > 50
    assert folded[1] == 48
