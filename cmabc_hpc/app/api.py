"""Inference in a notebook: arrays and a function in, a posterior out, with no MPI and no files."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cmabc_analysis.statistics import weighted_quantiles
from cmabc_analysis.text import format_interval
from cmabc_hpc.app.assemble import pose_problem, prepare_problem
from cmabc_hpc.app.memory import MemoryJob
from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError, ModelError
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.checks import check_covariance, check_simulations, check_vector
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.methods import method_module, run_method
from cmabc_hpc.methods.problem import Problem
from cmabc_hpc.models.python import PythonModel, Settings
from cmabc_hpc.parallel.serial import SerialPool
from cmabc_hpc.stats.covariances import Covariance

#: The study table that holds each method's settings.
_METHODS = {"abc-calibrated": "calibrated", "abc": "abc"}


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A weighted sample. ``posterior["name"]`` is one parameter's column, and printing it gives intervals.

    Attributes
    ----------
    names
        The columns of `samples`: the free parameters, then the derived ones.
    weights
        They sum to 1.
    """

    names: tuple[str, ...]
    samples: Array
    weights: Array
    warnings: tuple[str, ...]
    model_calls: int

    def __getitem__(self, name: str) -> Array:
        if name not in self.names:
            raise KeyError(f"there is no parameter '{name}'. {suggest(name, self.names)}")
        return self.samples[:, self.names.index(name)]

    def _quantiles(self, name: str, *levels: float) -> list[float]:
        return list(weighted_quantiles(self[name][:, None], self.weights, levels)[:, 0].tolist())

    def median(self, name: str) -> float:
        return self._quantiles(name, 0.5)[0]

    def interval(self, name: str, level: float = 0.68) -> tuple[float, float]:
        """Return the central interval that holds the share `level` of the posterior."""
        if not 0 < level < 1:
            raise InputError(f"level = {level} must lie between 0 and 1, such as 0.95.")
        lower, upper = self._quantiles(name, (1 - level) / 2, (1 + level) / 2)
        return lower, upper

    def __repr__(self) -> str:
        limits = weighted_quantiles(self.samples, self.weights).T
        return "\n".join(
            f"{name} = {format_interval(*row)}" for name, row in zip(self.names, limits, strict=True)
        )


def _as_toml(value: Any) -> Any:
    """Turn NumPy numbers and tuples into what a study file would hold."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_as_toml(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _parameter_tables(priors: Any) -> dict[str, Any]:
    if not isinstance(priors, Mapping):
        raise InputError('priors must map each name to its range, as in {"a": (0, 2), "b": (-1, 1)}.')
    tables = _as_toml(priors)
    for name, prior in tables.items():
        if isinstance(prior, list) and len(prior) == 2:
            tables[name] = {"min": prior[0], "max": prior[1]}
        elif not isinstance(prior, dict):
            raise InputError(f"priors['{name}'] must be (min, max), or a dict with a parameter table's keys.")
    return dict(tables)


def _read_arrays(observed: ArrayLike, simulations: ArrayLike) -> Data:
    vector, rows = check_vector(observed, "observed"), check_simulations(simulations, "simulations")
    if rows.shape[1] != len(vector):
        advice = "Pass simulations.T." if len(rows) == len(vector) else "Give one simulation a row."
        raise InputError(
            f"simulations has shape {rows.shape}, but observed has {len(vector)} values. {advice}"
        )
    return Data(observed=vector, simulations=rows)


def _with_guide(problem: Problem, values: ArrayLike) -> Problem:
    guide = Covariance(check_covariance(values, "guide", problem.size))
    if not guide.is_invertible:
        raise InputError("guide is singular. Give its diagonal instead: np.diag(guide).")
    return dataclasses.replace(problem, guide=guide)


def infer(
    observed: ArrayLike,
    simulations: ArrayLike,
    model: Callable[[Array], ArrayLike],
    priors: Mapping[str, Sequence[float] | Mapping[str, Any]],
    *,
    guide: ArrayLike | str | None = None,
    derived: Mapping[str, str] | None = None,
    vectorized: bool = False,
    method: str = "abc-calibrated",
    settings: Mapping[str, Any] | None = None,
    seed: int = 1,
) -> Posterior:
    """Return the posterior of a model's parameters, with noise known only from a few simulations.

    Parameters
    ----------
    observed
        The (p,) data vector.
    simulations
        (n_s, p) independent simulations of it, at one point of parameter space. Two are enough.
    model
        Maps theta (d,) to the mean data vector; if `vectorized`, (n, d) to (n, p).
    priors
        For each parameter in the order of theta, ``(min, max)`` or the keys of a ``[parameters.NAME]`` table.
    guide
        Rough variances (p,), a matrix, or "poisson". Its scale does not matter, and a wrong one costs only
        width. By default all points count alike. It must not be made from `simulations`.
    derived
        Formulas by name, such as ``{"ratio": "a / b"}``.
    method, settings
        "abc-calibrated" with keys of ``[calibrated]``, or the paper's "abc" with keys of ``[abc]``.
    """
    if method not in _METHODS:
        raise InputError(f"method = '{method}' is not valid here. {suggest(str(method), _METHODS)}")
    if not callable(model):
        raise InputError("model must be a function that maps theta to the mean data vector.")
    if isinstance(guide, str) and guide not in ("poisson", "identity"):
        raise InputError(f"guide = '{guide}' is not valid. Give an array, 'poisson' or 'identity'.")
    tables = {
        "seed": seed,
        "model": {"kind": "python", "vectorized": vectorized},
        "parameters": _parameter_tables(priors),
        "derived": derived or {},
        "covariance": {"guide": guide} if isinstance(guide, str) else {},
        "study": {"methods": method},
        _METHODS[method]: settings or {},
    }
    study, data = study_from_table(_as_toml(tables)), _read_arrays(observed, simulations)
    assert isinstance(study.model, Settings)
    problem = pose_problem(study, PythonModel(model, study.model, study.parameters, data), data)
    if guide is not None and not isinstance(guide, str):
        problem = _with_guide(problem, guide)
    key, *others = method_module(method).plan(problem, method)
    if others:
        raise InputError("settings: give one distance, since one posterior is returned.")
    job = MemoryJob(SerialPool())
    run_method(prepare_problem(problem, job.pool), method, [key], job)
    record = job.records[key]
    if "samples" not in record:
        raise ModelError(record["warnings"])
    messages = tuple(record["warnings"].splitlines())
    for message in messages:
        warnings.warn(message, stacklevel=2)
    names = study.parameters.reported
    return Posterior(names, record["samples"], record["sample_weights"], messages, record["model_calls"])
