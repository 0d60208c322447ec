"""Estimators of the covariance and precision matrices, their moments, and what they do to error bars.

The formulas are those of Table 1 and the appendix of Kilbinger, Ishida & Cisewski-Kehe, for n_s Gaussian
simulations of length p, with nu = n_s - 1. A moment that does not exist at the given n_s is NaN.
"""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array

ESTIMATORS = ("covariance", "biased", "debiased")


def fewest_simulations(estimator: str, p: int) -> int:
    """The least n_s at which the estimator exists."""
    return {"covariance": 2, "biased": p + 1, "debiased": p + 3}[estimator]


def debiasing_factor(n_s: float, p: int) -> float:
    """alpha = (n_s - p - 2) / (n_s - 1), which makes alpha C_hat^-1 unbiased (Hartlap et al. 2007)."""
    return (n_s - p - 2) / (n_s - 1)


def sample_covariance(simulations: Array) -> Array:
    """C_hat of (..., n_s, p) simulations, about their own mean."""
    centred = simulations - simulations.mean(axis=-2, keepdims=True)
    return centred.mT @ centred / (simulations.shape[-2] - 1)


def apply_estimator(estimator: str, estimate: Array, n_s: int) -> Array:
    """Turn (..., p, p) sample covariances into C_hat itself, or the biased or debiased precision."""
    p = estimate.shape[-1]
    if n_s < fewest_simulations(estimator, p):
        raise ValueError(f"the {estimator} estimator needs n_s >= {fewest_simulations(estimator, p)}")
    if estimator == "covariance":
        return estimate
    return np.linalg.inv(estimate) * (debiasing_factor(n_s, p) if estimator == "debiased" else 1.0)


def moments(estimator: str, covariance: Array, n_s: float) -> tuple[Array, Array]:
    """Return the mean and the variance of each element of an estimator, given the true covariance C.

    Notes
    -----
    C_hat has mean C and variance (C_ij^2 + C_ii C_jj) / nu. With Psi = C^-1 and k = nu - p, the debiased
    precision has mean Psi and, for k > 3, variance::

        ((k + 1) Psi_ij^2 + (k - 1) Psi_ii Psi_jj) / (k (k - 3))

    The biased precision is the debiased one over `debiasing_factor`.
    """
    p, nu = len(covariance), n_s - 1
    if estimator == "covariance":
        variances = np.diag(covariance)
        return covariance, (covariance**2 + np.outer(variances, variances)) / nu
    k = nu - p
    undefined = np.full((p, p), np.nan)
    if k <= 1:
        return undefined, undefined
    precision = np.linalg.inv(covariance)
    diagonal = np.diag(precision)
    spread = (k + 1) * precision**2 + (k - 1) * np.outer(diagonal, diagonal)
    variance = spread / (k * (k - 3)) if k > 3 else undefined
    scale = 1 / debiasing_factor(n_s, p) if estimator == "biased" else 1.0
    return scale * precision, scale**2 * variance


def sd_var_wishart(variance: Array, n_s: Array, p: int, n_theta: int) -> Array:
    """SD[Var] = Var sqrt(2 / (nu - p + n_theta)), for a Fisher variance that is scaled to be unbiased.

    nu (M' C_hat^-1 M)^-1 follows a Wishart distribution with nu - p + n_theta degrees of freedom, and the
    true parameter covariance as its scale.
    """
    return variance * np.sqrt(2 / np.where(n_s > p, n_s - 1 - p + n_theta, np.nan))


def sd_var_taylor_joachimi(variance: Array, n_s: Array, p: int, n_theta: int) -> Array:
    """SD[Var] = Var sqrt(2 (nu - p + n_theta)) / (n_s - p - 2), for a Fisher variance from the debiased
    precision (Taylor & Joachimi 2014). The paper's tables print this one.
    """
    usable = np.where(n_s > p + 2, n_s, np.nan)
    return variance * np.sqrt(2 * (usable - 1 - p + n_theta)) / (usable - p - 2)


def draw_through_wishart(
    estimator: str, covariance: Array, n_s: int, count: int, *, rng: np.random.Generator
) -> Array:
    """Return `count` draws of an estimator from its Wishart or inverse-Wishart law, which needs n_s > p."""
    from scipy.stats import invwishart, wishart

    p, nu = len(covariance), n_s - 1
    if estimator == "covariance":
        return wishart.rvs(nu, covariance / nu, count, random_state=rng).reshape(count, p, p)
    biased = invwishart.rvs(nu, nu * np.linalg.inv(covariance), count, random_state=rng).reshape(count, p, p)
    return biased * (debiasing_factor(n_s, p) if estimator == "debiased" else 1.0)


def draw_through_normal(
    estimator: str, covariance: Array, n_s: int, count: int, *, rng: np.random.Generator
) -> Array:
    """Return `count` draws of an estimator, each from n_s normal vectors. C_hat exists for any n_s >= 2."""
    simulations = rng.standard_normal((count, n_s, len(covariance))) @ np.linalg.cholesky(covariance).T
    return apply_estimator(estimator, sample_covariance(simulations), n_s)


def sampled_moments(draws: Array) -> dict[str, Array]:
    """Return the mean and the variance along the first axis, and the standard error of each."""
    count = len(draws)
    squares = (draws - draws.mean(axis=0)) ** 2
    variance = squares.sum(axis=0) / (count - 1)
    return {
        "mean": draws.mean(axis=0),
        "mean_error": np.sqrt(variance / count),
        "variance": variance,
        "variance_error": squares.std(axis=0, ddof=1) / np.sqrt(count),
    }
