"""Inference in a notebook: arrays and a function in, a posterior out, with no MPI and no files."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cmabc_hpc.app.assemble import pose_problem
from cmabc_hpc.app.notebook.posterior import Posterior
from cmabc_hpc.app.notebook.single_run import solve
from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError, JobError, ModelError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.array_checks import check_covariance, check_simulations, check_vector
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.sanity.guide import vet_guide
from cmabc_hpc.methods import method_module
from cmabc_hpc.methods.problem import Problem
from cmabc_hpc.models.python import PythonModel, Settings
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.parameters import Parameters

#: The study table that holds each method's settings.
_METHODS = {"abc-calibrated": "calibrated", "abc": "abc", "likelihood": "likelihood"}

Guide = Callable[[Array], ArrayLike]


def _as_toml(value: Any) -> Any:
    """Turn NumPy numbers and tuples into what a study file would hold."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items()}
    if isinstance(value, tuple | list | range):
        return [_as_toml(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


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


def _joint_tables(joint_priors: Any) -> Any:
    """One table, or a list of them, needs no name."""
    if isinstance(joint_priors, Mapping) and isinstance(
        joint_priors.get("parameters"), Sequence | np.ndarray
    ):
        joint_priors = [joint_priors]
    if isinstance(joint_priors, list | tuple):
        return {str(number): table for number, table in enumerate(joint_priors, 1)}
    return joint_priors or {}


def _choose_method(method: str | None, noises: Mapping[str, Any]) -> str:
    """Each method takes its noise from one argument."""
    given = [name for name, value in noises.items() if value is not None]
    if not given:
        raise InputError(
            "the noise is missing. Give simulations (one a row), a covariance, or a simulator. If the model is a "
            "Grid whose rows are as noisy as the data, give covariance_scale=1."
        )
    if "simulator" in given and len(given) > 1:
        raise InputError(f"a simulator makes its own noise. Leave out {given[0]}.")
    usual = {"simulations": "abc-calibrated", "covariance": "likelihood", "simulator": "abc"}[given[0]]
    if (method := usual if method is None else method) not in _METHODS:
        raise InputError(f"method = '{method}' is not valid here. {suggest(str(method), _METHODS)}")
    if given == ["simulator"] and method != "abc":
        raise InputError(f"{method} needs a model of the mean. A simulator runs with method='abc'.")
    if method == "likelihood" and "covariance" not in given:
        raise InputError(
            "method='likelihood' needs the true covariance: give covariance=. From simulations alone, "
            "use abc-calibrated."
        )
    if method != "likelihood" and "covariance" in given:
        raise InputError(
            f"{method} takes its noise from simulations, and covariance is for method='likelihood'. "
            "A rough covariance goes in guide=."
        )
    return method


def _invertible(values: ArrayLike, name: str, size: int) -> Covariance:
    covariance = Covariance(check_covariance(values, name, size))
    if not covariance.is_invertible:
        raise InputError(
            f"{name} is singular. If it was estimated from simulations, leave it out, and give those as "
            "simulations. Otherwise drop the points that repeat others."
        )
    return covariance


def _read_arrays(
    observed: ArrayLike, simulations: ArrayLike | None, covariance: ArrayLike | None, *, has_known: bool
) -> Data:
    if getattr(observed, "ndim", 0) == 2 and np.shape(observed)[1] in (2, 3) and np.shape(observed)[0] > 3:
        raise InputError(
            "observed is a table, and one data vector is needed. Pass its column, as observed[:, 1]."
        )
    vector = check_vector(observed, "observed")
    if covariance is not None:
        return Data(observed=vector, published=_invertible(covariance, "covariance", len(vector)))
    if simulations is None:
        return Data(observed=vector)
    rows = check_simulations(simulations, "simulations", may_be_constant=has_known)
    if rows.shape[1] != len(vector):
        advice = "Pass simulations.T." if len(rows) == len(vector) else "Give one simulation a row."
        raise InputError(
            f"simulations has shape {rows.shape}, but observed has {len(vector)} values. {advice}"
        )
    return Data(observed=vector, simulations=rows)


def _noise_arrays(
    method: str, data: Data, known: ArrayLike | None, mocks: ArrayLike | None, *, is_simulated: bool
) -> dict[str, Array]:
    """The arrays that a study would name as files."""
    assert data.observed is not None
    arrays = {}
    if known is not None:
        if is_simulated:
            raise InputError(
                "a simulator makes its own noise. Draw known_covariance in it, and leave that out."
            )
        arrays["known"] = check_covariance(known, "known_covariance", len(data.observed), may_vanish=True)
    if mocks is not None:
        if method != "abc-calibrated":
            raise InputError(f"guide_simulations are for abc-calibrated. With {method}, leave them out.")
        arrays["guide_simulations"] = check_simulations(mocks, "guide_simulations", may_be_constant=True)
    return arrays


def _guide_at(guide: Guide, parameters: Parameters, size: int, theta: Array) -> Covariance:
    where = parameters.describe(theta)
    try:
        values = guide(theta.copy())
    except JobError:
        raise
    except Exception as error:
        raise ModelError(f"the guide failed at {where}: {error!r}") from error
    return _invertible(values, f"the guide at {where}", size)


def _with_guide(problem: Problem, guide: ArrayLike | Guide) -> Problem:
    function = None
    if callable(guide):
        function = partial(_guide_at, guide, problem.parameters, problem.size)
        fixed = function(
            problem.parameters.fiducial if problem.simulated_at is None else problem.simulated_at
        )
    else:
        fixed = Covariance(check_covariance(guide, "guide", problem.size))
    doubts = map(Note.warning, vet_guide(fixed, problem.data, "guide"))
    data = dataclasses.replace(problem.data, notes=(*problem.data.notes, *doubts))
    return dataclasses.replace(problem, data=data, guide=fixed, guide_function=function)


def _by_name(simulated_at: Any, tables: Mapping[str, Any]) -> Any:
    free = [name for name, table in tables.items() if "fixed" not in table]
    if isinstance(simulated_at, Mapping):
        return simulated_at
    if np.shape(simulated_at) != (len(free),):
        raise InputError(f"simulated_at must be a dict by name, or one value for each of {', '.join(free)}.")
    return dict(zip(free, simulated_at, strict=True))


def infer(
    observed: ArrayLike,
    simulations: ArrayLike | None = None,
    model: Callable[[Array], ArrayLike] | None = None,
    priors: Mapping[str, Sequence[float] | Mapping[str, Any]] | None = None,
    *,
    guide: ArrayLike | Guide | str | None = None,
    simulated_at: Mapping[str, float] | ArrayLike | None = None,
    groups: int | Sequence[Any] | ArrayLike | None = None,
    covariance_scale: float | None = None,
    guide_simulations: ArrayLike | None = None,
    known_covariance: ArrayLike | None = None,
    blocks: Sequence[int] | None = None,
    joint_priors: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    derived: Mapping[str, str] | None = None,
    covariance: ArrayLike | None = None,
    simulator: Callable[[Array, np.random.Generator], ArrayLike] | None = None,
    vectorized: bool = False,
    emulator: bool = False,
    method: str | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 1,
    workers: int = 1,
    progress: bool | None = None,
) -> Posterior:
    """Return the posterior of a model's parameters, with noise known only from a few simulations.

    Parameters
    ----------
    observed
        The (p,) data vector.
    simulations
        (n_s, p) simulations of it, at one point of parameter space. Two are enough.
    model
        Maps theta (d,) to the mean data vector; if `vectorized`, (n, d) to (n, p).
    priors
        For each parameter in the order of theta, ``(min, max)`` or the keys of a ``[parameters.NAME]`` table.
    guide
        Rough variances (p,), a matrix, or "poisson". Its scale does not matter, and a wrong one costs only
        width. It must not be made from `simulations`. A function of theta also says how the noise changes
        with the parameters.
    simulated_at
        The parameters of the simulations, from which such a guide carries their noise to the observation's.
    groups
        Where simulations share a field or a seed: the number in each run of consecutive ones, or a label for each.
    covariance_scale
        The observation's covariance over one simulation's, such as the simulation's area over the survey's. Given
        without `simulations`, the rows of the model's `Grid` stand in for them.
    guide_simulations
        (m, p) other, cheaper mocks in any number. They shape the weights, and never set the error bars.
    known_covariance
        (p,) variances or a matrix, which may be singular, that the simulations lack and that is added exactly.
    blocks
        The lengths of the data vector's parts, such as its spectra. By default they are found from the simulations.
    joint_priors
        Multivariate normal priors by name, each a dict of "parameters", "mean" and "covariance".
    derived
        Formulas by name, such as ``{"ratio": "a / b"}``.
    covariance
        The true covariance, for the method "likelihood", which uses no simulations.
    simulator
        Maps theta and a NumPy generator to one noisy data vector, in place of `simulations` and `model`.
    emulator
        Whether to run on a checked fit to `model`, which needs far fewer of its calls.
    method, settings
        "abc-calibrated", the paper's "abc", or "likelihood", with keys of the method's table. By default it is
        the first with `simulations`, the second with a `simulator`, and the third with only a `covariance`.
    workers
        Processes that share the model's calls. The numbers do not depend on how many.
    progress
        Whether to show a bar. By default a run of over a second does, in a notebook or on a terminal.
    """
    if callable(simulations):
        raise InputError(
            "simulations is a function. Name it: infer(observed, simulator=draw, priors=priors)."
        )
    from_grid = covariance_scale is not None and all(
        each is None for each in (simulations, covariance, simulator)
    )
    sources = {"simulations": from_grid or simulations, "covariance": covariance, "simulator": simulator}
    method = _choose_method(method, sources)
    if simulator is not None and (model is not None or vectorized or emulator or not callable(simulator)):
        raise InputError(
            "simulator must be a function of one theta and an rng. Leave out model, vectorized and emulator."
        )
    if not callable(function := simulator or model):
        raise InputError("model must be a function that maps theta to the mean data vector.")
    if isinstance(guide, str) and guide not in ("poisson", "identity"):
        raise InputError(
            f"guide = '{guide}' is not valid. Give an array, a function, 'poisson' or 'identity'."
        )
    parameters = _parameter_tables(priors)
    noise: dict[str, Any] = {"guide": guide} if isinstance(guide, str) else {}
    if covariance is not None:
        noise = {"truth": "published"}
    elif simulated_at is not None:
        noise["simulated_at"] = _by_name(simulated_at, parameters)
    stated = {"groups": groups, "scale": covariance_scale, "from_grid": from_grid or None}
    noise |= {key: value for key, value in stated.items() if value is not None}
    tables = {
        "data": {} if blocks is None else {"blocks": blocks},
        "seed": seed,
        "model": {"kind": "python", "vectorized": vectorized, "emulator": emulator},
        "parameters": parameters,
        "joint_priors": _joint_tables(joint_priors),
        "derived": derived or {},
        "covariance": noise,
        "study": {"methods": method},
        _METHODS[method]: settings or {},
    }
    study = study_from_table(_as_toml(tables), "posterior")
    data = _read_arrays(observed, simulations, covariance, has_known=known_covariance is not None)
    arrays = _noise_arrays(
        method, data, known_covariance, guide_simulations, is_simulated=simulator is not None
    )
    assert isinstance(study.model, Settings)
    mean = PythonModel(function, study.model, study.parameters, data)
    mean.makes_noise = simulator is not None
    problem = pose_problem(study, mean, data, arrays)
    if guide is not None and not isinstance(guide, str) and covariance is None:
        problem = _with_guide(problem, guide)
    key, *others = method_module(method).plan(problem, method)
    if others:
        raise InputError("settings: give one distance, since one posterior is returned.")
    return solve(problem, key, workers=workers, progress=progress, say=lambda note: None)
