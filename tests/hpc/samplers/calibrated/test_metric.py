import numpy as np
import pytest

from cmabc_hpc.samplers.calibrated.metric.corrections import block_starts
from cmabc_hpc.samplers.calibrated.metric.metric import Metric, contrasts
from cmabc_hpc.stats.covariances import Covariance

SIZE = 60
PLACE = np.arange(SIZE) % 20
SAME_BLOCK = np.arange(SIZE)[:, None] // 20 == np.arange(SIZE) // 20
TRUTHS = {
    "steep spectra": np.diag(10 ** (-PLACE / 4.0)),
    "neighbours": 0.95 ** np.abs(PLACE[:, None] - PLACE) * SAME_BLOCK,
    "one mode": np.eye(SIZE) + 5 * np.outer(np.cos(PLACE**2), np.cos(PLACE**2)),
}


def learnt(simulations, **options):
    size = simulations.shape[1]
    starts = block_starts(PLACE[:size])
    return Metric(Covariance(np.ones(size)), contrasts(simulations), np.zeros(size), starts, **options)


def orthonormal(metric, slopes):
    return np.linalg.solve(np.linalg.qr(metric.whiten(slopes).T).R.T, slopes)


def fitted_variance(metric, slope, truth):
    """The true variance of the amplitude of a unit direction, as the metric fits it."""
    weights = metric.whiten(np.eye(len(truth))) @ metric.whiten(slope)[0]
    return weights @ truth @ weights


@pytest.mark.parametrize("case", TRUTHS)
def test_what_the_guide_lacks_is_learnt_and_the_noise_is_not_understated(case):
    truth, rng = TRUTHS[case], np.random.default_rng(0)
    slope = (1 + 0.2 * np.cos(PLACE**2) + 0.5 * (PLACE % 2))[None]
    least, count, rows = 1 / (slope @ np.linalg.solve(truth, slope.T)).item(), 40, []
    for _ in range(count):
        metric = learnt(Covariance(truth).draw(10, rng=rng), learns=True)
        unit = orthonormal(metric, slope)
        variance = fitted_variance(metric, unit, truth)
        rows.append(
            [
                variance * (unit[0, 0] / slope[0, 0]) ** 2,
                np.mean(metric.held_out_errors(unit) ** 2) / variance,
            ]
        )
    variances, ratios = np.transpose(rows)
    unlearnt = (slope @ truth @ slope.T).item() / np.sum(slope**2) ** 2
    assert np.median(variances) < 1.5 * least < unlearnt / 2
    assert abs(ratios.mean() - 1) < 3.5 * np.sqrt(2 / 9 / count)


@pytest.mark.parametrize(("n_s", "size"), [(9, 20), (300, 6)])
def test_held_out_errors_equal_refitting_without_each_simulation(n_s, size):
    rng = np.random.default_rng(1)
    simulations = rng.standard_normal((n_s, size)) @ (
        np.eye(size) + (n_s > size) * np.outer(*[np.cos(PLACE[:size] ** 2)] * 2)
    )
    metric, noise = learnt(simulations, learns=True), contrasts(simulations)
    directions = orthonormal(metric, rng.standard_normal((2, size)))
    kappa = metric._shrinkage.kappas[-1]
    assert kappa > 0
    for held, errors in enumerate(metric.held_out_errors(directions)):
        others = np.delete(noise, held, axis=0)
        weighted = np.linalg.solve(np.eye(size) + kappa * others.T @ others, directions.T)
        np.testing.assert_allclose(errors, np.linalg.solve(directions @ weighted, weighted.T @ noise[held]))


def test_counts_that_tie_give_finite_weights():
    counts = np.random.default_rng(2).poisson(10 ** (2 - PLACE / 4), (4, SIZE)).astype(float)
    assert not np.ptp(counts, axis=0).all()
    assert np.isfinite(learnt(counts, learns=True).whiten(np.eye(SIZE))).all()


def test_blocks_start_where_x_starts_again():
    assert np.flatnonzero(block_starts(PLACE)).tolist() == [0, 20, 40]
    assert np.flatnonzero(block_starts(-PLACE)).tolist() == [0, 20, 40]
    assert np.flatnonzero(block_starts(np.random.default_rng(0).random(50))).tolist() == [0]
