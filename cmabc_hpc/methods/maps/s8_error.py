"""What a fit with the Gaussian covariance makes of S8, as a linear function of the band powers.

The scatter of that function over the maps is the fit's true error. It needs no inverse of their covariance.
"""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.models.lensing import pair_spectra
from cmabc_hpc.stats.priors import Prior

#: A derivative's step, over the prior's scale: well above the rounding of a Boltzmann code.
_STEP = 0.01


def derivatives(study: Study, data: Data, spectra: Array) -> tuple[Array, Array] | None:
    """Return those of the maps' `spectra`, and of S8, by each free parameter; None if S8 cannot vary."""
    parameters = study.parameters
    if "S8" not in parameters.reported:
        return None
    prior, theta = parameters.prior, parameters.fiducial
    steps = _STEP * prior.scale * np.where(theta > prior.centre, -1, 1)
    s8 = parameters.with_derived(np.vstack([theta, theta + np.diag(steps)]))[
        :, parameters.reported.index("S8")
    ]
    if not np.isfinite(s8).all() or np.ptp(s8) == 0:
        return None
    ell = np.arange(spectra.shape[2])
    slopes = np.empty((len(steps), *spectra.shape), np.float32)
    for slope, name, value, step in zip(slopes, parameters.free, theta, steps, strict=True):
        # The maps have no alignments, so that is where their amplitudes step from.
        start = 0.0 if name.startswith("A_IA") else value
        try:
            slope[:] = (pair_spectra(study, data, ell, {name: start + step}) - spectra) / step
        except InputError:
            return None  # The model ends within a step. The maps are sound, and only this check is lost.
    return slopes, (s8[1:] - s8[0]) / steps


def s8_estimator(slopes: Array, gradient: Array, setup: Record, prior: Prior) -> Record:
    """Return the weights of the band powers in the best-fitting S8, its claimed error, and the prior's share.

    `slopes` and `gradient` are `derivatives`, and `setup` the arrays stored with the maps. A flat prior counts
    as a normal one of the same variance.
    """
    covariance, (a, b) = setup["covariance_knox"], setup["pairs"].T - 1
    jacobian = np.array([(setup["windows"] * slope[a, b]).sum(axis=1) for slope in slopes])
    sd, scale = np.sqrt(np.diag(covariance)), prior.scale
    jacobian, gradient = jacobian * scale[:, None] / sd, gradient * scale
    weighted = np.linalg.lstsq(covariance / np.outer(sd, sd), jacobian.T, rcond=1e-12)[0]
    flat = np.diag(prior.precision) == 0
    precision = (prior.precision + np.diag(np.where(flat, 12 / prior.width**2, 0))) * np.outer(scale, scale)
    response = np.linalg.solve(jacobian @ weighted + precision, gradient)
    return {
        "weights": weighted @ response / sd,
        "error_knox": np.sqrt(gradient @ response),
        "prior_variance": response @ precision @ response,
    }
