"""A grid's own error reaches the posterior, also through the user's code."""

import numpy as np
import pytest
from scipy import stats

from cmabc_hpc import Grid, InputError, infer
from cmabc_hpc.emulation import grid_calls
from support import run_job, summary

X = np.linspace(-1, 1, 15)
QUICK = {"vectorized": True, "settings": {"particles": 200}}
PRIORS = {"a": (-2, 2)}


def truth(a):
    return np.multiply.outer(a, 5 + X)


def noisy_grid(rng, count=12, noise=1.0, realisations=1):
    nodes = np.linspace(-2, 2, count)
    means = truth(nodes)[:, None] + rng.normal(0, noise, (count, realisations, len(X)))
    return Grid(nodes, means, interpolation="linear")


def mean_square_score(posteriors):
    ranks = [each.weights @ (each["a"] < 0) for each in posteriors]
    return np.mean(stats.norm.ppf(np.clip(ranks, 1e-3, 1 - 1e-3)) ** 2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("has_simulations", [True, False])
def test_intervals_hold_for_a_truth_that_is_one_more_node(has_simulations):
    """Each box has a smooth offset of its own, which far exceeds the survey's noise."""
    rng, count, found = np.random.default_rng(1), 100, []
    for seed in range(count):
        noise = (
            {"simulations": rng.normal(0, 0.2, (8, len(X)))} if has_simulations else {"covariance_scale": 1}
        )
        offsets = rng.standard_normal((13, 2)) @ [X**0, X] + rng.normal(0, 0.02, (13, len(X)))
        nodes = np.linspace(-2, 2, 12)
        grid = Grid(nodes, truth(nodes) + offsets[1:], interpolation="linear")
        observed = offsets[0] + rng.normal(0, 0.2 * has_simulations, len(X))
        found.append(infer(observed, model=grid, priors=PRIORS, seed=seed, **noise, **QUICK))
    assert mean_square_score(found) == pytest.approx(1, abs=3 * np.sqrt(2 / count))
    assert np.median([each.noise_shares["a"]["grid"] for each in found]) > 0.5


def test_the_error_is_carried_through_a_function_on_top():
    grid, theta = noisy_grid(np.random.default_rng(2)), np.array([0.3, 2.0])
    [own] = grid_calls.noise_parts(grid, theta[:1])
    [seen] = grid_calls.noise_parts(lambda rows: np.array([grid(a[None])[3:] * m for a, m in rows]), theta)
    np.testing.assert_allclose(seen.factor, 2 * own.factor[:, 3:], atol=1e-12)


def test_realisations_are_averaged_and_their_scatter_is_the_noise():
    rng = np.random.default_rng(3)
    nodes, rows = np.repeat(np.linspace(-2, 2, 12), 9), rng.standard_normal((108, len(X)))
    order = rng.permutation(108)
    grid = Grid(nodes[order], (truth(nodes) + rows)[order], interpolation="linear")
    averaged = Grid(nodes[::9], (truth(nodes) + rows).reshape(12, 9, -1).mean(axis=1), interpolation="linear")
    np.testing.assert_allclose(grid([0.4]), averaged([0.4]))
    errors, noise, _ = grid_calls.noise_parts(grid, np.zeros(1), scatter=0.25)
    assert noise.variances.mean() == pytest.approx(0.25, rel=4 * np.sqrt(2 / noise.factor.size))
    # A new node would miss by 13 / 12 of the variance of a mean, of which a part is known to be noise.
    assert 0.5 < errors.variances.mean() / (13 / 12 / 9) < 1.1
    assert noise.freedom > 30


def test_nodes_that_share_their_seeds_share_an_error_and_give_few_degrees_of_freedom():
    rng, nodes = np.random.default_rng(4), np.linspace(-2, 2, 12)
    means = truth(nodes)[:, None] + rng.standard_normal((9, len(X))) + rng.normal(0, 0.01, (12, 9, len(X)))
    left_out, noise, common = grid_calls.noise_parts(Grid(nodes, means), np.zeros(1), scatter=1)
    assert left_out.variances.mean() < 1e-3 and noise.freedom == pytest.approx(8)
    assert common.variances.mean() == pytest.approx(1 / 9, rel=4 * np.sqrt(2 / common.factor.size))


def test_two_nodes_with_realisations_still_make_a_line():
    grid = noisy_grid(np.random.default_rng(5), count=2, realisations=50)
    errors = grid_calls.noise_parts(grid, np.zeros(1))[0]
    assert errors.variances.mean() == pytest.approx(1 / 100, rel=4 * np.sqrt(2 / errors.factor.size))


MODEL = """
import numpy as np
def mean(theta):
    from cmabc_hpc import Grid
    return Grid(np.load("nodes.npy"), np.load("means.npy"), interpolation="linear")(theta[:1]) * (1 + theta[1])
"""
STUDY = """
model = { kind = "python", function = "model.py:mean" }
parameters.a = { min = -2, max = 2 }
parameters.m = { prior = "normal", mean = 0, sd = 0.01, min = -0.1, max = 0.1 }
data.observed = "observed.npy"
covariance.from_grid = true
calibrated.particles = 100
"""


def test_a_study_whose_function_calls_a_grid_keeps_its_error_on_the_ranks(tmp_path):
    rng, nodes = np.random.default_rng(6), np.linspace(-2, 2, 12)
    arrays = {"nodes": nodes, "means": rng.normal(truth(nodes)), "observed": rng.normal(truth(0.5))}
    for name, values in arrays.items():
        np.save(tmp_path / name, values)
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "model.py").write_text(MODEL)
    run_job("study.toml", cwd=tmp_path, ranks=3)
    row = summary(tmp_path / "results/study")[0]
    assert abs(row["median"] - 0.5) < 4 * row["width68"] and row["noise_shares"]["grid"] > 0.9


def test_other_methods_warn_that_they_lack_the_error():
    rng = np.random.default_rng(7)
    with pytest.warns(UserWarning, match="Only abc-calibrated allows for it"):
        infer(
            rng.normal(size=len(X)),
            None,
            noisy_grid(rng),
            PRIORS,
            covariance=np.ones(len(X)),
            vectorized=True,
        )


def test_refusals():
    with pytest.raises(InputError, match="one simulation a row"):
        Grid(np.eye(3), np.eye(4))
    with pytest.raises(InputError, match=r"grid\(theta\[..., :1\]\)"):
        noisy_grid(np.random.default_rng(8))([0.1, 0.2])
    with pytest.raises(InputError, match=r"calls a cmabc_hpc\.Grid"):
        infer(X, None, lambda theta: theta * X, PRIORS, covariance_scale=1)
