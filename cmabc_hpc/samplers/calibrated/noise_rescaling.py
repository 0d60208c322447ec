"""Carries the simulations' noise from their parameters to the data's, by a guide that depends on the parameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import JobError
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.samplers.calibrated.metric.misfit import misfit
from cmabc_hpc.samplers.calibrated.run_inputs import RunInputs
from cmabc_hpc.samplers.calibrated.search.levenberg_marquardt import Objective
from cmabc_hpc.samplers.calibrated.search.multistart import find_fits
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.derivatives import Calling

#: The simulations' mean square over that which noise alone would give their mean. Below the first, the mean was
#: removed. Below the second, they may be noise alone, or have been made where the model is zero.
_REMOVED, _NOISE_ALONE = 1e-3, 4.0

#: The model places the simulations only if it fits their mean within this many times one simulation's variance.
_WORST_MISFIT = 4.0

#: Simulations that may be noise alone are carried only to louder noise, by at most this factor in SD.
_MOST_DOUBTFUL_GROWTH = 3.0

UNPLACED = (
    "the simulations' mean does not tell at which parameters they were made, so they are taken to have the "
    "observation's noise. Give covariance.simulated_at (in infer, simulated_at), or add their mean back."
)


def _over_one_simulation(residual: Array, inputs: RunInputs, metric: Metric) -> float:
    """A residual's mean square over that of one simulation's noise, and of the model's own error."""
    return misfit(residual, metric).ratio * min(inputs.scale, 1)


def _signal(inputs: RunInputs, metric: Metric) -> float:
    assert inputs.simulations is not None
    return len(inputs.simulations) * _over_one_simulation(inputs.simulations.mean(axis=0), inputs, metric)


def place_simulations(inputs: RunInputs, metric: Metric, rng: np.random.Generator) -> Calling[Array | None]:
    """Return the theta of the simulations, from their mean unless it is known. None if that cannot tell."""
    if inputs.guide_function is None or inputs.noise_is_fixed or inputs.simulated_at is not None:
        return inputs.simulated_at
    if inputs.simulations is None or _signal(inputs, metric) < _REMOVED:
        return None
    mean, root = inputs.simulations.mean(axis=0), np.sqrt(len(inputs.simulations) * inputs.scale)
    objective = Objective(mean, lambda rows: root * metric.whiten(rows), inputs.parameters.prior)
    best = (yield from find_fits(objective, rng, waves=1)).fits[0]
    return best.theta if _over_one_simulation(best.mean - mean, inputs, metric) < _WORST_MISFIT else None


def carrier(
    inputs: RunInputs, metric: Metric, origin: Array | None, guide: Covariance
) -> Callable[[Array], Array] | None:
    """Return the map from noise at `origin` to noise with `guide`, or None if it is not safe to carry it."""
    assert inputs.guide_function is not None
    if origin is None:
        return None
    is_doubtful = inputs.simulated_at is None and _signal(inputs, metric) < _NOISE_ALONE
    try:
        theirs = inputs.guide_function(origin)
    except JobError:
        # A guide such as "poisson" has no value where the model is zero.
        if is_doubtful:
            return None
        raise
    growth = np.exp(np.mean(np.log(guide.variances / theirs.variances)) / 2)
    if is_doubtful and not 1 <= growth <= _MOST_DOUBTFUL_GROWTH:
        return None
    return lambda noise: guide.colour(theirs.whiten(noise))
