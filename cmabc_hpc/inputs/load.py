"""Reads and checks the files that a study names."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.array_checks import check_covariance, check_simulations, check_vector
from cmabc_hpc.inputs.data import Data, without_log10
from cmabc_hpc.inputs.formats.read import only_file
from cmabc_hpc.inputs.input_file import InputFile, note, warn
from cmabc_hpc.inputs.observation import describe_vector, is_survey_file, read_observation, read_survey_file
from cmabc_hpc.inputs.readers.covariance import Found, line_up, read_covariance
from cmabc_hpc.inputs.readers.globs import member_files
from cmabc_hpc.inputs.readers.simulations import read_simulations
from cmabc_hpc.inputs.readers.stacks import Stack, warn_of_codes
from cmabc_hpc.inputs.readers.vector import Vector, read_vector
from cmabc_hpc.inputs.study.data_settings import DataSettings
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.surveys.binning import make_binning
from cmabc_hpc.inputs.surveys.cuts import apply_cuts
from cmabc_hpc.inputs.surveys.lensing import make_probes
from cmabc_hpc.inputs.table.axes import MOST_LOG10, Axis, is_disordered
from cmabc_hpc.inputs.table.points import Points
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.layout import Layout
from cmabc_hpc.theory.statistics import lens_sides
from cmabc_hpc.theory.tracers import LENS, SOURCE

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
        return replace(axis, x=10**x, name=without_log10(axis.name), slack=slack)
    is_ell = study.model.kind in _MODELS_OF_ELL and not study.data.statistics
    if is_ell and x.max() < 6 and (x != x.round()).any():
        raise InputError(
            f"{ref.key}: x runs from {x.min():.3g} to {x.max():.3g} in {ref}, which looks like log10(ell) "
            'and not ell. Set data.x_scale = "log10".'
        )
    return axis


def _with_axis(data: Data, axis: Axis | None, study: Study, ref: InputFile) -> Data:
    """Take x from a plain table."""
    if axis is None or not axis.has_x:
        return data
    if study.model.kind in _MODELS_OF_ELL and axis.name and axis.is_index and not axis.is_labelled:
        return replace(data, x=None, labels=replace(data.labels, axis=None))
    axis = linear_axis(axis, study, ref)
    if is_disordered(axis.x) and study.model.kind not in _MODELS_OF_ELL:
        warn(ref, f"has {axis}, which does not rise. The model, and any file without x, need that order too.")
    return replace(data, x=axis.x, labels=replace(data.labels, axis=axis))


def _tracers(data: Data, layout: Layout) -> Array | None:
    """(p, 2) names of a survey file's bins, where their numbers depend on what else the file holds."""
    kinds = [own for own in (data.redshifts, data.lenses) if own]
    if not any(own.tracers or len(own.samples) > 1 for own in kinds):
        return None
    names = [
        own.tracers
        or [f"{sample.name}_{number + 1}" for sample in own.samples for number in range(len(sample.bins))]
        for own in kinds
    ]
    first_lens = 0 if data.redshifts is None else len(data.redshifts.density)
    return np.concatenate(names)[layout.pairs + first_lens * lens_sides(layout.statistic)]


def _axis_of(data: Data) -> Axis | None:
    """All that the data say of their points."""
    axis, layout = data.labels.axis, data.layout
    if layout is not None:
        has_file = bool(data.redshifts or data.lenses)
        if not (has_file or (axis and axis.has_x)):
            # The study only assumes these x, so a file may have any other in the same bin.
            slack = np.nan_to_num(np.ptp(layout.edges, axis=0)) / 2 * (layout.x % 1 > 0)
            axis = Axis(layout.x, slack=slack, codes=axis.codes if axis else {})
        axis = replace(
            axis or Axis(layout.x), x=layout.x, has_x=True, statistics=layout.statistic, pairs=layout.pairs
        )
        return replace(axis, tracers=_tracers(data, layout)) if has_file else axis
    if axis is None:
        return None if data.x is None else Axis(data.x)
    if axis.has_x and not axis.is_index:
        return axis
    return replace(axis, has_x=False) if axis.is_labelled or axis.codes else None


def _labelled_axis(data: Data, study: Study | None) -> Axis | None:
    """The same, with the statistics and pairs that the lensing model takes the points of a bare table for."""
    axis = _axis_of(data)
    if study is None or study.model.kind != "lensing" or (axis and axis.pairs is not None):
        return axis
    # If the study has a fault, the model will name it.
    with suppress(InputError):
        probes = make_probes(study, data)
        binning = make_binning(study.survey, data, probes.bins(SOURCE), study.data, probes.bins(LENS))
        if len(binning.x) == (size := _size(data) or len(binning.x)) and binning.pairs.any():
            axis = axis or Axis(np.arange(size, dtype=float), has_x=False)
            return replace(axis, statistics=binning.statistic, pairs=binning.pairs)
    return axis


def _size(data: Data) -> int | None:
    vectors = data.simulations if data.observed is None else data.observed
    return None if vectors is None else vectors.shape[-1]


def points_of(data: Data, study: Study | None = None) -> Points:
    """The points that any further file must supply."""
    if data.uncut is None or data.kept is None:
        return Points(_size(data), data.kept, _labelled_axis(data, study))
    uncut = _labelled_axis(data.uncut, study)
    return Points(_size(data), data.kept, uncut and uncut.part(data.kept), uncut)


def _read_like_data(
    ref: InputFile, path: Path, points: Points, study: Study, covmat: str | None = None
) -> Data:
    """Read the data's statistics from another survey file, which needs no bin edges since it has no model."""
    named = () if points.axis is None or points.axis.statistics is None else points.axis.statistics.tolist()
    ours = study.data.unwatched()
    statistics = ours.statistics or tuple(dict.fromkeys(named))
    settings = DataSettings(observed=ref, statistics=statistics, quantity=ours.quantity, covmat=covmat)
    return read_survey_file(ref, path, settings)


def _survey_vector(ref: InputFile, points: Points, study: Study, path: Path) -> Vector:
    """The one data vector of `path`, a survey file of `ref`."""
    other = _read_like_data(ref, path, points, study)
    assert other.observed is not None
    return Vector(other.observed, _axis_of(other), "", "", [])


def _saved_simulations(ref: InputFile, points: Points, study: Study) -> Stack:
    read = partial(_survey_vector, ref, points, study) if is_survey_file(ref) else None
    return read_simulations(ref, study.covariance.simulations_in, points, read)


def simulations_for(ref: InputFile, data: Data, study: Study) -> Stack:
    """Return a file's simulations at the data's points, in the order in which they were saved.

    They may have all the points, or only those that the scale cuts keep.
    """
    points = points_of(data, study)
    return _lined_up(_saved_simulations(ref, points, study), ref, points, study)


def vector_for(ref: InputFile, data: Data, study: Study, size: int) -> Array:
    """Return a file's one data vector at the `size` points of the data. It may have those that are cut too."""
    points, source = replace(points_of(data, study), size=size), f"{ref.key}: {ref}"
    vector = (
        _survey_vector(ref, points, study, only_file(ref))
        if is_survey_file(ref)
        else read_vector(ref, points)
    )
    [values] = Stack(vector.y[None], vector.axis, [], "").at(points, source, ref.order).values
    warn_of_codes(ref, vector.axis, points)
    if len(values) != size:
        uncut = "" if data.kept is None else f", or {len(data.kept):,} before the scale cuts"
        raise InputError(f"{source} has {len(values):,} values. Give the data vector's {size:,}{uncut}.")
    return check_vector(values, source)


def _lined_up(saved: Stack, ref: InputFile, points: Points, study: Study) -> Stack:
    stack = saved.at(points, f"{ref.key}: {ref}", ref.order)
    is_unsorted = points.axis and is_disordered(points.axis.x) and study.model.kind not in _MODELS_OF_ELL
    if is_unsorted and saved.axis and not (points.shared_labels(saved.axis) or is_disordered(saved.axis.x)):
        raise InputError(
            f"data.observed: {study.data.observed} has its points in another order than {ref}, and the model gives "
            "its own by position. Sort the observation by x, or both files into the model's order."
        )
    note(ref, stack.describe("simulations"), stack.left_out)
    warn_of_codes(ref, saved.axis, points)
    return stack


def covariance_for(
    ref: InputFile,
    data: Data,
    study: Study,
    model_x: Array,
    x_label: str = "ell",
    *,
    may_vanish: bool = False,
) -> Covariance:
    """Return a file's variances or matrix at the data's points, which are at `model_x` if the data have no x."""
    points = replace(points_of(data, study), size=len(model_x))
    if data.x is None and x_label == "ell":
        points = replace(points, axis=replace(points.axis or Axis(model_x), x=model_x, has_x=True))
    covmat = next((word for word in ref.words if word.upper().startswith("COV")), None)
    has_pairs = points.axis is not None and points.axis.pairs is not None
    if not is_survey_file(ref) or (ref.words and (ref.order or not (covmat and has_pairs))):
        return read_covariance(ref, points, may_vanish=may_vanish)
    other = _read_like_data(replace(ref, member=None), only_file(ref), points, study, covmat)
    if other.published is None:
        raise InputError(f"{ref.key}: {ref} holds no covariance.")
    return line_up(ref, Found(other.published.values, _axis_of(other), "its covariance"), points)


def _described_by(saved: Stack, ref: InputFile, study: Study) -> Data:
    """With no observation, the first simulation says what the points are, if it is labelled."""
    if is_survey_file(ref):
        first = read_survey_file(ref, member_files(ref, "simulation")[0][0], study.data)
        return apply_cuts(replace(first, published=None), study.data)
    is_lensing = study.model.kind == "lensing"
    if not (ref.order or (saved.axis and saved.axis.is_labelled and (is_lensing or study.data.statistics))):
        return Data()
    vector = Vector(saved.values[0], saved.axis, saved.y_name, "", [])
    first = describe_vector(vector, ref, study)
    return apply_cuts(_with_axis(first, first.labels.axis, study, ref), study.data)


def _with_simulations(data: Data, ref: InputFile, study: Study) -> Data:
    source = f"{ref.key}: {ref}"
    if data.observed is not None:
        stack = simulations_for(ref, data, study)
    else:
        saved = _saved_simulations(ref, Points(), study)
        data = _described_by(saved, ref, study)
        stack = _lined_up(saved, ref, points_of(data), study)
        data = replace(data, observed=None, uncut=data.uncut and replace(data.uncut, observed=None))
    labels = replace(
        data.labels,
        simulations=source,
        members=tuple(stack.members),
        y_name=data.labels.y_name or stack.y_name,
    )
    # Known noise may be all that a point has. That is checked once it is read.
    has_known = study.covariance.known is not None
    rows = check_simulations(stack.values, source, stack.members, may_be_constant=has_known)
    data = replace(data, simulations=rows, labels=labels)
    if data.x is not None or stack.axis is None:
        return data
    # The simulations lend their x to an observation that has none, but not their labels.
    own = data.labels.axis or Axis(stack.axis.x)
    axis = replace(
        stack.axis, statistics=own.statistics, pairs=own.pairs, tracers=own.tracers, codes=own.codes
    )
    return _with_axis(data, axis, study, ref)


def load_data(study: Study, supplied: Data | None = None) -> Data:
    """Return the observation and simulations, with the scale cuts made and x linear.

    `supplied` is an observation and covariance that come with the model. `data.observed` replaces its values.
    """
    observed, simulations = study.data.observed, study.covariance.simulations
    data = supplied or Data()
    if observed is not None:
        data = read_observation(observed, study)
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
