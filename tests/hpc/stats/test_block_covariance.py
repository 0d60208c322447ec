import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.stats.block_covariance import BlockCovariance


def made(sizes, modes, seed):
    """Return a covariance of scattered blocks with very different scales, and the same as a matrix."""
    rng, size = np.random.default_rng(seed), sum(sizes)
    scale, dense, blocks = 10 ** rng.uniform(-9, 3, size), np.zeros((size, size)), []
    for points in np.split(rng.permutation(size), np.cumsum(sizes)[:-1]):
        root = rng.standard_normal((len(points) + 3, len(points))) * scale[points]
        blocks.append((points, root.T @ root))
        dense[np.ix_(points, points)] = root.T @ root
    factor, variances = rng.standard_normal((modes, size)) * scale, rng.random(size) * scale**2
    return BlockCovariance.of(blocks).plus(factor, variances), dense + factor.T @ factor + np.diag(variances)


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(0, 8), st.integers(0, 99))
def test_it_acts_as_its_matrix(sizes, modes, seed):
    covariance, dense = made(sizes, modes, seed)
    unit, scale = np.eye(len(dense)), np.sqrt(np.diag(dense))
    root = covariance.colour(unit)
    for found in (covariance.matrix(), root.T @ root):
        np.testing.assert_allclose((found - dense) / np.outer(scale, scale), 0, atol=1e-5)
    np.testing.assert_allclose(covariance.variances, scale**2, rtol=1e-5)
    np.testing.assert_allclose(covariance.whiten(root), unit, atol=1e-8)
    np.testing.assert_allclose(covariance.whiten(root[0]), unit[0], atol=1e-8)


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(0, 3), st.integers(0, 99))
def test_a_part_is_the_covariance_of_its_points(sizes, modes, seed):
    covariance, dense = made(sizes, modes, seed)
    points = np.arange(len(dense))[::2]
    part = covariance.part(points)
    np.testing.assert_allclose(
        part.whiten(part.whiten(dense[np.ix_(points, points)]).T), np.eye(len(points)), atol=1e-4
    )


def test_draws_have_the_blocks_and_the_modes():
    covariance, count = made([3, 2, 4], 2, 0)[0], 40_000
    white = covariance.whiten(covariance.draw(count, rng=np.random.default_rng(1)))
    np.testing.assert_allclose(np.cov(white.T), np.eye(9), atol=4 * np.sqrt(2 / count))


def test_only_modes_that_matter_are_kept():
    factor = np.outer(np.arange(50), np.ones(4))
    covariance = BlockCovariance.of([(np.arange(4), np.eye(4))]).plus(factor, np.zeros(4))
    assert covariance.modes.shape == (1, 4)


def test_singular_blocks_can_be_drawn_from():
    covariance = BlockCovariance.of([(np.arange(2), np.ones((2, 2))), (np.array([2]), np.eye(1))])
    rows = covariance.draw(5, rng=np.random.default_rng(0))
    assert not covariance.is_invertible
    np.testing.assert_allclose(rows[:, 0], rows[:, 1], atol=1e-7)
