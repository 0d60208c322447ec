import numpy as np
import pytest

from cmabc_hpc.samplers.calibrated.metric.blocks import starts_from_jumps, starts_from_x
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.noise import NoisePart, contrasts, simulation_parts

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
    starts = starts_from_x(PLACE[:size])
    return Metric(Covariance(np.ones(size)), simulation_parts(simulations), np.zeros(size), starts, **options)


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
                np.mean(metric.held_out(unit).errors ** 2) / variance,
            ]
        )
    variances, ratios = np.transpose(rows)
    unlearnt = (slope @ truth @ slope.T).item() / np.sum(slope**2) ** 2
    assert np.median(variances) < 1.5 * least < unlearnt / 2
    assert abs(ratios.mean() - 1) < 3.5 * np.sqrt(2 / 9 / count)


def test_held_out_errors_of_many_simulations_equal_refitting_without_each():
    rng, size = np.random.default_rng(1), 6
    simulations = rng.standard_normal((300, size)) @ (
        np.eye(size) + np.outer(*[np.cos(PLACE[:size] ** 2)] * 2)
    )
    metric, noise = learnt(simulations, learns=True), contrasts(simulations)
    directions = orthonormal(metric, rng.standard_normal((2, size)))
    kappa, expected = metric._shrinkage.kappas[-1], []
    assert kappa > 0 and metric.learnt.correction is None
    for held, row in enumerate(noise):
        others = np.delete(noise, held, axis=0)
        weighted = np.linalg.solve(np.eye(size) + kappa * others.T @ others, directions.T)
        expected.append(np.linalg.solve(directions @ weighted, weighted.T @ row))
    np.testing.assert_allclose(np.sort(metric.held_out(directions).errors, axis=0), np.sort(expected, axis=0))


def test_a_smooth_mode_that_mimics_the_signal_is_learnt_from_ten_simulations():
    rng, place = np.random.default_rng(3), np.linspace(0, 1, SIZE)
    mode, slope = 1 + np.cos(np.pi * place), np.ones((1, SIZE))
    truth, starts = np.eye(SIZE) + 0.3 * np.outer(mode, mode), np.arange(SIZE) == 0
    least, variances = 1 / (slope @ np.linalg.solve(truth, slope.T)).item(), []
    for _ in range(30):
        parts = simulation_parts(Covariance(truth).draw(10, rng=rng))
        metric = Metric(Covariance(np.ones(SIZE)), parts, np.zeros(SIZE), starts, learns=True)
        unit = orthonormal(metric, slope)
        variances.append(fitted_variance(metric, unit, truth) * unit[0, 0] ** 2)
    unlearnt = truth.sum() / SIZE**2
    assert np.median(variances) < 1.6 * least < unlearnt / 4


def test_known_noise_is_added_to_the_weights_exactly_also_where_the_simulations_have_none():
    rng = np.random.default_rng(4)
    noise, known = rng.standard_normal((9, 8)) * (np.arange(8) < 6), 3 * rng.standard_normal((3, 8))
    parts = [NoisePart.estimated("simulations", noise), NoisePart.known(known)]
    metric = Metric(Covariance(np.ones(8)), parts, np.zeros(8), np.arange(8) == 0, learns=False)
    white = metric.whiten(np.eye(8))
    expected = np.diag(np.mean(noise[:, :6] ** 2) * (np.arange(8) < 6)) + known.T @ known
    np.testing.assert_allclose(np.linalg.inv(white @ white.T), expected, atol=1e-3)


def test_counts_that_tie_give_finite_weights():
    counts = np.random.default_rng(2).poisson(10 ** (2 - PLACE / 4), (4, SIZE)).astype(float)
    assert not np.ptp(counts, axis=0).all()
    assert np.isfinite(learnt(counts, learns=True).whiten(np.eye(SIZE))).all()


def test_blocks_start_where_x_starts_again():
    assert np.flatnonzero(starts_from_x(PLACE)).tolist() == [0, 20, 40]
    assert np.flatnonzero(starts_from_x(-PLACE)).tolist() == [0, 20, 40]
    assert np.flatnonzero(starts_from_x(np.random.default_rng(0).random(50))).tolist() == [0]


def test_blocks_start_where_the_mean_jumps_and_nowhere_in_noise():
    rng = np.random.default_rng(5)
    for mean in (np.exp(-PLACE / 8), (PLACE / 20) ** 2 * (1 + np.arange(SIZE) // 20)):
        assert np.flatnonzero(starts_from_jumps(mean + rng.normal(0, 0.02, (10, SIZE)))).tolist() == [
            0,
            20,
            40,
        ]
    assert not any(starts_from_jumps(rng.normal(size=(10, SIZE)))[1:].any() for _ in range(50))
    assert not starts_from_jumps(rng.normal(rng.uniform(0, 100, 300), 1, (10, 300)))[1:].any()
