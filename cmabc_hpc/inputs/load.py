"""Reads and checks the files that a study names."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.array_checks import check_covariance, check_simulations, check_vector
from cmabc_hpc.inputs.data import Data, without_log10
from cmabc_hpc.inputs.input_file import InputFile, note, warn
from cmabc_hpc.inputs.observation import read_observation
from cmabc_hpc.inputs.readers.simulations import read_simulations
from cmabc_hpc.inputs.surveys.cuts import apply_cuts
from cmabc_hpc.inputs.table.axes import MOST_LOG10, Axis, Points, is_disordered
from cmabc_hpc.stats.covariances import Covariance

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study

#: These models are computed at the data's x. The others give their points by position.
_MODELS_OF_ELL = ("lensing", "quadratic")


def linear_axis(axis: Axis, study: Study, ref: InputFile) -> Axis:
    """Apply `data.x_scale`, and refuse an x that is evidently on the other scale."""
    x = axis.x
    if study.data.x_scale == "log10":
        if x.max() > MOST_LOG10:
            raise InputError(
                f'{ref.key}: x reaches {x.max():g} in {ref}, so it is no log10. Set data.x_scale = "linear".'
            )
        slack = None if axis.slack is None else 10 ** (x + axis.slack) - 10**x
        return Axis(10**x, without_log10(axis.name), slack)
    is_ell = study.model.kind in _MODELS_OF_ELL and not study.data.statistics
    if is_ell and x.max() < 6 and (x != x.round()).any():
        raise InputError(
            f"{ref.key}: x runs from {x.min():.3g} to {x.max():.3g} in {ref}, which looks like log10(ell) "
            'and not ell. Set data.x_scale = "log10".'
        )
    return axis


def _with_axis(data: Data, axis: Axis | None, study: Study, ref: InputFile) -> Data:
    """Take x from a plain table."""
    if axis is None:
        return data
    if study.model.kind in _MODELS_OF_ELL and axis.name and axis.is_index:
        return replace(data, x=None, labels=replace(data.labels, axis=None))
    axis = linear_axis(axis, study, ref)
    if is_disordered(axis.x) and study.model.kind not in _MODELS_OF_ELL:
        warn(ref, f"has {axis}, which does not rise. The model, and any file without x, need that order too.")
    return replace(data, x=axis.x, labels=replace(data.labels, axis=axis))


def points_of(data: Data) -> Points:
    """The points that any further file must supply."""
    vectors = data.simulations if data.observed is None else data.observed
    saved, axis, kept = data.labels.axis, None, slice(None) if data.kept is None else data.kept
    if data.x is not None and not (saved and saved.is_index):
        axis = Axis(data.x, slack=saved.part(kept).slack if saved else None)
    return Points(None if vectors is None else vectors.shape[-1], data.kept, axis)


def _with_simulations(data: Data, ref: InputFile, study: Study) -> Data:
    """Simulations may have all the observation's points, or only those that the scale cuts keep."""
    source, points = f"{ref.key}: {ref}", points_of(data)
    saved = read_simulations(ref, study.covariance.simulations_in, points)
    stack = saved.at(points, source)
    is_unsorted = data.x is not None and is_disordered(data.x) and study.model.kind not in _MODELS_OF_ELL
    if is_unsorted and saved.axis is not None and not is_disordered(saved.axis.x):
        raise InputError(
            f"{data.labels.observed} has its points in another order than {ref}, and the model gives its own by "
            "position. Sort the observation by x, or both files into the model's order."
        )
    note(ref, stack.describe("simulations"), stack.left_out)
    labels = replace(
        data.labels,
        simulations=source,
        members=tuple(stack.members),
        y_name=data.labels.y_name or stack.y_name,
    )
    data = replace(data, simulations=check_simulations(stack.values, source, stack.members), labels=labels)
    return _with_axis(data, stack.axis, study, ref) if data.x is None else data


def load_data(study: Study, supplied: Data | None = None) -> Data:
    """Return the observation and simulations, with the scale cuts made and x linear.

    `supplied` is an observation and covariance that come with the model. `data.observed` replaces its values.
    """
    observed, simulations = study.data.observed, study.covariance.simulations
    data = supplied or Data()
    if observed is not None:
        data = read_observation(observed, study.data, study.survey)
        if supplied is not None and data.published is None:
            data = replace(data, published=supplied.published, notes=supplied.notes + data.notes)
        data = replace(data, labels=replace(data.labels, observed=f"{observed.key}: {observed}"))
        data = _with_axis(data, data.labels.axis, study, observed)
    if simulations is None:
        data = apply_cuts(data, study.data)
    elif simulations.path.is_dir():
        from cmabc_hpc.inputs.maps.simulations import with_maps

        data = with_maps(data, simulations, study)
        data = replace(data, labels=replace(data.labels, simulations=f"{simulations.key}: {simulations}"))
    else:
        data = _with_simulations(apply_cuts(data, study.data), simulations, study)

    # A survey's file is checked only now, since it may hold anything at the points that are cut.
    if data.observed is not None:
        check_vector(data.observed, f"data.observed: {observed}")
    if data.published is not None:
        name = f"data.observed: the covariance in {observed}"
        data = replace(data, published=Covariance(check_covariance(data.published.values, name)))
    return data
