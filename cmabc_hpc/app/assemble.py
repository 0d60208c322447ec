"""From a checked study to its `Problem`: first all that can be refused, then the work."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from cmabc_hpc.app.stated_noise import stated_noise, unused_errors, with_model_noise
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.cache import watching_cache
from cmabc_hpc.core.errors import InputError, ModelError
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.load import covariance_for, load_data
from cmabc_hpc.inputs.sanity.simulations import vet
from cmabc_hpc.inputs.study.identity import covariance_name
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.methods.file_checks import file_warnings
from cmabc_hpc.methods.guides import guide_function, poisson_guide
from cmabc_hpc.methods.outside_data import with_outside_data
from cmabc_hpc.methods.problem import GRID_SCATTER, SIMULATIONS, SIMULATOR, Problem
from cmabc_hpc.methods.scheduling.model_calls import probe_model
from cmabc_hpc.methods.scheduling.warm_up import warm_up
from cmabc_hpc.models import model_module
from cmabc_hpc.models.base import Model
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.stats.covariances import Covariance

#: So many real simulations for each data point stand in for the true covariance, in the Cramer-Rao bound.
SIMULATIONS_A_POINT = 10


def _check_lengths(study: Study, model: Model, data: Data) -> None:
    size = len(model.x)
    if data.observed is not None and len(data.observed) != size:
        raise InputError(
            f"data.observed: {study.data.observed} has {len(data.observed)} values, but the model gives "
            f"{size}. Give x beside y in that file, or change the model's points."
        )
    if data.simulations is not None and data.simulations.shape[1] != size:
        raise InputError(
            f"covariance.simulations: each one in {study.covariance.simulations} has "
            f"{data.simulations.shape[1]} values, but the model gives {size}. "
            'If each simulation is a column, set covariance.simulations_in = "columns".'
        )


def _sample_sizes(study: Study, data: Data, groups: Array | None) -> tuple[int, ...]:
    n_s = study.study.n_s
    if data.simulations is None:
        if not n_s and study.study.methods == ("likelihood",):
            return (0,)
        if not n_s:
            raise InputError(
                "study.n_s is missing. Give the number of simulations to draw, such as n_s = [10]."
            )
        return n_s
    count = len(data.simulations)
    sizes = np.ones(count, int) if groups is None else np.bincount(groups)
    if data.observed is None and len(sizes) < 3 and groups is not None:
        raise InputError(
            "one group of simulations plays the observation, so three are needed. Give data.observed."
        )
    usable = count if data.observed is not None else count - int(sizes.max())
    if (needed := max(n_s, default=2)) > usable:
        less = (
            ""
            if usable == count
            else f", and one {'of them' if groups is None else 'group'} plays the observation"
        )
        raise InputError(
            f"study.n_s = {needed} needs more simulations: covariance.simulations has {count}{less}. "
            + ("Lower study.n_s." if usable >= 2 else "Give more, or give data.observed.")
        )
    return n_s or (usable,)


def _known_covariance(
    key: str, choice: str | InputFile, study: Study, model: Model, data: Data
) -> Covariance | None:
    """Return the covariance that `choice` names, or None if it must wait until the model is prepared."""
    if isinstance(choice, InputFile):
        return covariance_for(choice, data, study, model.x, model.x_label)
    if choice.startswith("published"):
        if data.published is None:
            raise InputError(f"{key} = '{choice}' needs a SACC or twopoint data.observed with a covariance.")
        return data.published if choice == "published" else Covariance(data.published.variances)
    if choice == "identity":
        return Covariance(np.ones(len(model.x)))
    if choice not in model.covariance_names and (choice != "poisson" or model.makes_noise):
        raise InputError(
            f"{key}: this model has no '{choice}' covariance. Give a file of variances or a matrix."
        )
    return None


def guide_choice(study: Study, model: Model, data: Data) -> str | InputFile | None:
    """The study's guide, or else the best one at hand. A simulator has none unless it is given one."""
    if study.covariance.guide or model.makes_noise:
        return study.covariance.guide
    if data.published is not None:
        return "published-diagonal"
    return "gaussian" if "gaussian" in model.covariance_names else "identity"


def _read_guide(study: Study, model: Model, data: Data) -> tuple[Covariance | None, Data]:
    """Return the guide if it is known already, and the data with the warnings of the checks of sense."""
    choice = guide_choice(study, model, data)
    guide = None if choice is None else _known_covariance("covariance.guide", choice, study, model, data)
    scale = 1.0 if data.simulations is None else study.covariance.scale
    warnings = vet(data, guide, f"covariance.guide: {choice}", scale)
    return guide, dataclasses.replace(data, notes=data.notes + warnings)


def _read_truths(study: Study, model: Model, data: Data) -> dict[str, Covariance | None]:
    choices = tuple(dict.fromkeys(study.covariance.truth))
    has_gaussian = "gaussian" in model.covariance_names
    if not choices and data.published is not None and (data.simulations is not None or not has_gaussian):
        choices = ("published",)
    elif not choices and has_gaussian:
        choices = ("gaussian",)
    if not choices and "likelihood" in study.study.methods:
        raise InputError('the method "likelihood" needs covariance.truth: a file with the whole covariance.')
    if not choices:
        raise InputError(
            "the study has no source of noise. Give covariance.simulations (a file with one simulation a "
            "row), or covariance.truth (a matrix to draw simulations from). If the model is a grid whose rows are "
            "as noisy as the data, set covariance.from_grid = true."
        )
    truths = {
        covariance_name(c): _known_covariance("covariance.truth", c, study, model, data) for c in choices
    }
    if len(truths) < len(choices):
        raise InputError("covariance.truth: two files have one name, and results go by it. Rename one.")
    return truths


def _check_truths(study: Study, data: Data) -> None:
    makes_mocks = data.observed is None and data.simulations is None
    if study.study.truths == "prior":
        if not makes_mocks and not (data.simulations is None and data.published is not None):
            raise InputError(
                'study.truths = "prior" makes mock observations from covariance.truth. Remove data.observed and '
                'covariance.simulations, or set study.truths = "fixed".'
            )
    elif makes_mocks:
        for name in study.parameters.free:
            if study.parameters.tables[name].truth is None:
                raise InputError(f"give data.observed, or parameters.{name}.truth to make mock observations.")


def _simulated_at(study: Study) -> Array | None:
    if (values := study.covariance.simulated_at) is None:
        return None
    if study.covariance.simulations is None and study.data.observed is not None:
        raise InputError(
            "covariance.simulated_at describes covariance.simulations. Give those, or remove it."
        )
    free = study.parameters.free
    for name in values:
        if name not in free:
            raise InputError(f"covariance.simulated_at: {name} is no free parameter. {suggest(name, free)}")
    return study.parameters.theta_of(values)


def pose_problem(
    study: Study, model: Model, data: Data, arrays: Mapping[str, Array] | None = None
) -> Problem:
    """Check that the study, model and data fit together. `arrays` are those of `stated_noise`."""
    _check_lengths(study, model, data)
    _check_truths(study, data)
    if study.study.truths == "prior":
        # A survey's file then gives the points and their covariance, and mocks replace its values.
        data = dataclasses.replace(data, observed=None)
    if model.makes_noise:
        if data.simulations is not None:
            raise InputError("model.simulator makes its own noise. Remove covariance.simulations.")
        guide, data = _read_guide(study, model, data)
        return Problem(study, model, data, {}, guide, (SIMULATOR,), (0,))
    noise, notes = stated_noise(study, model, data, arrays or {})
    data = dataclasses.replace(data, notes=(*data.notes, *notes))
    needs_truths = (data.simulations is None and not noise.from_grid) or "likelihood" in study.study.methods
    truths = _read_truths(study, model, data) if needs_truths else {}
    sources: tuple[str, ...] = (GRID_SCATTER,)
    n_s: tuple[int, ...] = (0,)
    if not noise.from_grid:
        sources = tuple(truths) if data.simulations is None else (SIMULATIONS,)
        n_s = _sample_sizes(study, data, noise.groups)
    known = {name: truth for name, truth in truths.items() if truth is not None}
    guide, data = _read_guide(study, model, data)
    return Problem(
        study,
        model,
        data,
        known,
        guide,
        sources,
        n_s,
        truth_names=tuple(truths),
        simulated_at=_simulated_at(study),
        noise=noise,
    )


def build_model(study: Study) -> tuple[Model, Data]:
    """Read the study's files, and build its model."""
    kind = model_module(study.model.kind)
    supply = getattr(kind, "supplied_data", None)
    data = load_data(study, supply(study) if supply else None)
    return kind.build(study, data), data


def build_problem(study: Study) -> Problem:
    """Read the study's files, build its model and check that they fit, without any costly set-up."""
    return with_outside_data(pose_problem(study, *build_model(study)))


def _needs_jacobian(problem: Problem) -> bool:
    """The derivatives cost a round of model calls, which an analysis of real simulations can often skip."""
    methods, real = problem.study.study.methods, problem.data.simulations
    has_truth = real is None or len(real) >= SIMULATIONS_A_POINT * problem.size
    has_bounds = has_truth and not problem.model.wants_emulator
    fits_summaries = "abc" in methods and any(d.startswith("parameter") for d in problem.study.abc.distance)
    return not problem.model.makes_noise and (has_bounds or fits_summaries or "fisher" in methods)


def prepare_problem(problem: Problem, pool: Pool) -> Problem:
    """Do the model's set-up, and add all that depends on it."""
    model, parameters = problem.model, problem.parameters
    warm_up(model, pool)
    with watching_cache(pool.tell):
        model.prepare(pool)
    fingerprint, jacobian, seconds = probe_model(model, pool, with_jacobian=_needs_jacobian(problem))
    problem, mean = (
        dataclasses.replace(problem, fingerprint=fingerprint, call_seconds=seconds),
        fingerprint[0],
    )
    if model.makes_noise:
        return problem
    draws_mocks = problem.data.simulations is None and (problem.data.observed is None or any(problem.n_s))
    if draws_mocks and not np.isfinite(mean).all():
        raise ModelError(
            f"the model gives NaN or infinite values at {parameters.describe(parameters.fiducial)}, where "
            "mocks are drawn. Give each parameter a truth at which the model works."
        )
    guide, function = problem.guide, problem.guide_function
    if guide is None:
        choice = guide_choice(problem.study, model, problem.data)
        guide = poisson_guide(mean) if choice == "poisson" else model.covariance(str(choice))
        function = guide_function(str(choice), model)
    problem = dataclasses.replace(
        problem,
        noise=with_model_noise(problem.noise, model),
        truths={name: problem.truths.get(name) or model.covariance(name) for name in problem.truth_names},
        guide=guide,
        guide_function=function,
        true_mean=mean,
        jacobian=jacobian,
    )
    notes = (*problem.data.notes, *file_warnings(problem), *unused_errors(problem))
    problem = dataclasses.replace(problem, data=dataclasses.replace(problem.data, notes=notes))
    if problem.noise.guide_simulations is None:
        return problem
    from cmabc_hpc.methods.calibrated import refined_guide

    return refined_guide(problem)
