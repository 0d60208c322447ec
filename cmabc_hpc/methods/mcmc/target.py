"""Turns one run's observation, precision and prior into the data of posterior.stan."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import cast

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.methods.precision import Precision, best_fit
from cmabc_hpc.methods.problem import Problem
from cmabc_hpc.models import quadratic
from cmabc_hpc.stats.priors import Prior

#: The models that the program knows, with their parameters in its order.
PARAMETERS = {"affine": ("a", "b"), "quadratic": ("t", "A")}


@dataclass(frozen=True, eq=False)
class Target:
    """One posterior as the Stan program's data, the acceptance rate to tune to, and the columns of its best fit."""

    data: Record
    acceptance: float
    fit: Record = field(default_factory=dict)

    def theta(self, z: Array) -> Array:
        """Map rows of the sampler's coordinates to the free parameters, as the program does."""
        logit = self.data["logit_centre"] + z @ self.data["logit_scale"].T
        return self.data["box_start"] + self.data["box_width"] * (1 + np.tanh(logit / 2)) / 2


def _model_data(problem: Problem) -> tuple[Array, Record]:
    """Return the matrix D for which the mean is ``terms @ D``, and the constants that make the terms."""
    if problem.study.model.kind == "affine":
        design = np.array([problem.model.x, np.ones(problem.size)])
        log_ell = np.zeros(2)
    else:
        model = cast(quadratic.QuadraticModel, problem.model)
        design = np.eye(problem.size) if model.weights is None else model.weights
        log_ell = np.log10(model.ell)
    return design, {
        "is_quadratic": int(problem.study.model.kind == "quadratic"),
        "log_ell": log_ell,
        "log_base": np.log(10) * (quadratic.OFFSET - log_ell),
        "curvature": np.log(10) * quadratic.CURVATURE,
        "peak_per_tilt": quadratic.PEAK_PER_TILT,
    }


def _coordinates(prior: Prior, mode: Array, fisher: Array) -> tuple[Record, bool]:
    """Return a normal near the posterior in the logit of the prior's box, and whether an edge cuts it."""
    information = fisher * np.outer(prior.width, prior.width)
    # The box itself has a variance of 1/12, which keeps an unconstrained direction finite.
    sd = np.sqrt(np.diag(np.linalg.inv(information + 12 * np.eye(len(mode)))))
    unit = ((mode - prior.lower) / prior.width).clip(sd, 1 - sd)
    slope = unit * (1 - unit)
    covariance = np.linalg.inv(information * np.outer(slope, slope) + np.eye(len(mode)) / 2)
    normal = {"logit_centre": np.log(unit / (1 - unit)), "logit_scale": np.linalg.cholesky(covariance)}
    return normal, bool(np.any(np.minimum(unit, 1 - unit) < 5 * sd))


def make_target(problem: Problem, observation: Array, precision: Precision, nu: int = 0) -> Target:
    """Return the posterior under the normal likelihood, or under the T^2 likelihood if `nu` is given.

    Notes
    -----
    The triangular factor of the whitened [D' y] keeps chi^2 exactly. For the affine model it is 3 x 3 at any
    p: the sufficient statistics. The T^2 likelihood is (1 + chi^2 / nu)^(-(nu + 1) / 2).
    """
    model, parameters, prior = problem.model, problem.parameters, problem.parameters.prior
    design, model_data = _model_data(problem)
    triangle = np.asarray(np.linalg.qr(precision.apply(np.vstack([design, observation])).T, mode="r"))

    def residual(theta: Array) -> Array:
        return precision.apply(model.mean(theta[None]) - observation)[0]

    def slopes(theta: Array) -> Array:
        return precision.apply(model.jacobian(theta))

    mode = best_fit(residual, slopes, prior, parameters.fiducial)
    sharpness = (nu + 1) / (nu + (residual(mode) ** 2).sum()) if nu else 1.0
    fisher = sharpness * slopes(mode) @ slopes(mode).T + prior.precision

    coordinates, near_edge = _coordinates(prior, mode, fisher)
    names = PARAMETERS[problem.study.model.kind]
    return Target(
        {
            **model_data,
            "n_rows": len(triangle),
            "n_terms": len(design),
            "whitener": triangle[:, :-1],
            "white_data": triangle[:, -1],
            "nu": float(nu),
            "n_free": len(mode),
            "fixed_values": np.array([parameters.fixed.get(name, 0.0) for name in names]),
            "placement": np.array([[name == free for free in parameters.free] for name in names], float),
            "box_start": prior.lower,
            "box_width": prior.width,
            "centre_pulls": prior.pulls(prior.centre),
            "prior_centre": prior.centre,
            "pull_slopes": prior.pull_slopes.T,
            **coordinates,
        },
        # The logit bends a posterior that an edge cuts, and Stan's usual steps then diverge.
        acceptance=0.99 if near_edge else 0.8,
    )
