"""Says what share of each parameter's variance comes from each part of the noise."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.samplers.calibrated.modes.mode import Mode
from cmabc_hpc.stats.parameters import Parameters

#: Derived parameters are differentiated over this share of a standard deviation.
_STEP = 1e-3


def _slopes(mode: Mode, parameters: Parameters) -> Array:
    """The (d, reported) derivatives of the reported parameters by x."""
    values = parameters.with_derived(np.vstack([mode.centre, mode.centre + _STEP * mode.coordinates.steps]))
    return np.nan_to_num((values[1:] - values[0]) / _STEP)


def noise_budget(mode: Mode, parameters: Parameters) -> Record:
    """Return the columns "noise_parts", with a name a line, and "noise_shares", (parts, reported parameters)."""
    slopes, variances = _slopes(mode, parameters), dict[str, Array]()
    for name, covariance in mode.noise:
        variances[name] = variances.get(name, 0) + np.sum(covariance @ slopes * slopes, axis=0)
    table = np.array(list(variances.values())).clip(0)
    shares = table / (table.sum(axis=0) + 1e-300)
    return {"noise_parts": "\n".join(variances), "noise_shares": shares, "freedom": mode.law.nu}
