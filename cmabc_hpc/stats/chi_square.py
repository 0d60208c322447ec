"""The ordinary chi-square test of a best fit, for a covariance that can be inverted."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.stats.priors import Prior

#: With fewer degrees of freedom than this, the parameters can fit any data.
_FEWEST = 0.5


def fitted_directions(slopes: Array, whiten: Callable[[Array], Array], prior: Prior) -> Array:
    """Return (d, p) rows D, where a linear fit takes D'D out of the covariance of the residuals.

    `slopes` are the model's (d, p) derivatives. A flat prior counts as a normal one of the same variance.
    """
    scaled = slopes * prior.scale[:, None]
    pulls = prior.scale[:, None] * prior.pull_slopes + np.diag(prior.precision.diagonal() == 0)
    root = np.linalg.qr(np.hstack([whiten(scaled), pulls]).T, mode="r")
    return np.linalg.solve(np.transpose(root), scaled)


def _chi_square(rows: Array) -> tuple[float, float]:
    """The chi-square of the first whitened row, and its mean once the other rows are fitted."""
    return float(rows[0] @ rows[0]), float(rows.shape[1] - np.sum(rows[1:] ** 2))


def _p_value(chi2: float, freedom: float, nu: int = 0) -> float:
    from scipy.special import chdtrc, fdtrc

    if freedom < _FEWEST:
        return np.nan
    if not nu:
        return float(chdtrc(freedom, chi2))
    # Hotelling's T^2 of the residuals (Rao 1959).
    rest = nu - freedom + 1
    return float(fdtrc(freedom, rest, chi2 * rest / (nu * freedom)))


def chi_square_test(white: Array, blocks: Mapping[str, Array], nu: int = 0) -> Record:
    """Return the columns of the test of all points, and of each of the `blocks`.

    Parameters
    ----------
    white
        The residual, and below it the `fitted_directions`, whitened.
    blocks
        The same for some of the points, whitened by their own covariance.
    nu
        The degrees of freedom of the covariance, if it is an estimate.
    """
    chi2, freedom = _chi_square(white)
    record: Record = {"chi2": chi2, "chi2_freedom": freedom, "p_value": _p_value(chi2, freedom, nu)}
    if blocks:
        found = np.array([_chi_square(rows) for rows in blocks.values()])
        record |= {"blocks": "\n".join(blocks), "block_chi2": found[:, 0], "block_chi2_freedom": found[:, 1]}
        record["block_p_values"] = np.array([_p_value(*pair) for pair in found])
    return record
