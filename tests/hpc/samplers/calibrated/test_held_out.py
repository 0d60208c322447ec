import numpy as np
import pytest

from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.noise import NoisePart


@pytest.mark.parametrize("nu", [20, 36])
def test_variances_learnt_point_by_point_do_not_understate_the_noise(nu):
    rng, size, count, trials = np.random.default_rng(nu), 300, 25, 16
    guide, starts, ratios = Covariance(np.exp(rng.normal(0, 1.5, size))), np.arange(size) == 0, []
    for _ in range(trials):
        noise = NoisePart.estimated("simulations", rng.standard_normal((nu, size)))
        metric = Metric(guide, [noise], np.zeros(size), starts, learns=True)
        directions = rng.standard_normal((count, size))
        directions = np.linalg.solve(np.linalg.qr(metric.whiten(directions).T).R.T, directions)
        true_variances = np.sum((metric.whiten(np.eye(size)) @ metric.whiten(directions).T) ** 2, axis=0)
        ratios.append(np.mean(metric.held_out(directions).errors ** 2 / true_variances))
    # In-sample errors would be low by about 4 / nu.
    assert np.mean(ratios) == pytest.approx(1, abs=3.5 * np.sqrt(2 / (nu * count * trials)))
