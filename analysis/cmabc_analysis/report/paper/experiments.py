"""Tells from a study's settings, never from its name, whether it is one of the paper's experiments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cmabc_analysis.report.view import View

#: Each experiment's free parameters: min, max and truth.
PARAMETERS: dict[str, dict[str, tuple[float, float, float]]] = {
    "affine": {"a": (-2, 4, 1), "b": (-3, 5, 0)},
    "quadratic": {"t": (0.2, 0.4, 0.306), "A": (0.7, 0.9, 0.827)},
    "lensing": {"Omega_m": (0.1, 1.0, 0.306), "sigma_8": (0.2, 1.2, 0.827)},
}
_FIXED = {"h": 0.73, "Omega_b": 0.049, "n_spec": 0.96, "w0": -1, "A_IA": 2, "dz_1": 0}
_SURVEY = {"f_sky": 0.3636, "density": [30], "sigma_eps": [0.31], "bands": False}
_SOURCES = {
    "nz": None,
    "nz_alpha": 2,
    "nz_beta": 1.5,
    "nz_z0": 0.636396,
    "z_min": 0.001,
    "z_max": 2.5,
    "bins": 1,
    "photo_z_scatter": 0,
}
_AFFINE = {"points": 750, "half_range": 100, "variance": 5}
_SAMPLER = {"quantile": 0.75, "kernel": "gaussian", "defensive": 0, "regression": False, "tolerance": 0}
_ABC = {
    "affine": {**_SAMPLER, "particles": 100, "min_acceptance": 0.025},
    "quadratic": {**_SAMPLER, "particles": 100, "min_acceptance": 0.015},
    "lensing": {**_SAMPLER, "particles": 200, "min_acceptance": 0.015},
}


def _has(table: Mapping[str, Any], expected: Mapping[str, Any]) -> bool:
    return all(table.get(key) == value for key, value in expected.items())


def _has_parameters(view: View, kind: str) -> bool:
    free = {
        name: {"min": low, "max": high, "truth": truth, "prior": "uniform"}
        for name, (low, high, truth) in PARAMETERS[kind].items()
    }
    return set(view.result.free) == set(free) and all(
        _has(table, free[name]) if name in free else table["fixed"] == _FIXED.get(name)
        for name, table in view.result.study["parameters"].items()
    )


def _has_data_model(view: View, kind: str) -> bool:
    study, x = view.result.study, view.problem["x"]
    if kind == "affine":
        return _has(study["model"], _AFFINE)
    if kind == "lensing":
        # Left to itself, the model takes GI alone unless the study has a table for A_IA.
        alignments = study["model"]["alignments"] or ("GI+II" if "A_IA" in study["parameters"] else "GI")
        if alignments != "GI" or not _has(study["survey"], _SOURCES):
            return False
    return (
        len(x) == 10
        and np.allclose(x, np.linspace(25, 4000, 10))
        and _has(study["survey"], _SURVEY)
        and study["covariance"]["convention"] == "paper"
    )


def is_experiment(view: View, kind: str) -> bool:
    """Whether the model, prior, truth and mock data are those of the paper's experiment `kind`."""
    study = view.result.study
    return (
        view.result.kind == "inference"
        and study["model"]["kind"] == kind
        and study["data"]["observed"] is None
        and study["covariance"]["simulations"] is None
        and "x" in view.problem
        and _has_parameters(view, kind)
        and _has_data_model(view, kind)
    )


def _has_covariance(view: View, kind: str, covariance: str, method: str) -> bool:
    if covariance != "gaussian+ssc":
        return True
    # The paper raised the diagonal of the SSC for the ABC runs of the quadratic model, and only for them.
    excess = 0.75 if (kind, method) == ("quadratic", "abc") else 0
    return _has(view.result.study["covariance"], {"ssc": "paper", "ssc_diagonal_excess": excess})


def find_abc(views: Sequence[View], kind: str, covariance: str, distance: str | None = None) -> View | None:
    """Return the result with the most ABC runs that were made as the paper made them."""
    key = {"method": "abc", "covariance": covariance} | ({"distance": distance} if distance else {})
    found = {
        view: len(runs)
        for view in views
        if is_experiment(view, kind)
        and _has_covariance(view, kind, covariance, "abc")
        and _has(view.result.study["abc"], _ABC[kind])
        and (runs := view.result.runs(**key))
        # A run that a budget cut short never met the paper's stopping rule.
        and not any(run.stop_reason in ("max_draws", "max_iterations") for run in runs if run.n_s >= 10)
    }
    return max(found, key=found.__getitem__, default=None)


def find_fisher(views: Sequence[View], kind: str, covariance: str) -> View | None:
    """Return a result whose Fisher matrix was made as the paper made it."""
    for view in views:
        if (
            is_experiment(view, kind)
            and _has_covariance(view, kind, covariance, "fisher")
            and f"variance/{covariance}" in view.arrays("fisher")
        ):
            return view
    return None
