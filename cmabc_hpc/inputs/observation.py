"""Reads the observation, from a plain table or a survey's file."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.data import Data, Labels
from cmabc_hpc.inputs.formats.detect import file_format, reading
from cmabc_hpc.inputs.formats.read import only_file, survey_format
from cmabc_hpc.inputs.input_file import InputFile, note, warn
from cmabc_hpc.inputs.readers.vector import Vector, read_vector
from cmabc_hpc.inputs.study.data_settings import DataSettings
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.surveys.blocks import Block, choose_statistics, join_blocks
from cmabc_hpc.inputs.surveys.declared_points import declares_points, with_declared_points
from cmabc_hpc.inputs.surveys.sacc import read_sacc
from cmabc_hpc.inputs.surveys.twopoint import read_twopoint
from cmabc_hpc.inputs.table import limits
from cmabc_hpc.inputs.table.axes import Axis
from cmabc_hpc.inputs.table.points import Points
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.statistics import STATISTICS

#: In correlation. Integration errors leave the triangles of KiDS-1000's covariance of xi+- 0.017 apart.
_ROUNDING, _MOST_ASYMMETRY = 1e-5, 0.03


def _symmetrised(data: Data) -> Data:
    """Take the mean of a covariance's triangles if they nearly agree. The later checks refuse any other."""
    if data.published is None or data.published.is_diagonal:
        return data
    matrix, variances = data.published.values, data.published.variances
    with np.errstate(all="ignore"):
        gaps = np.abs(matrix - matrix.T) / np.sqrt(np.outer(variances, variances))
    if not _ROUNDING < (gap := gaps[np.isfinite(gaps)].max(initial=0)) <= _MOST_ASYMMETRY:
        return data
    note = (
        f"The two triangles of its covariance differ by up to {gap:.2g} in correlation; their mean is used."
    )
    return replace(data, published=Covariance((matrix + matrix.T) / 2), notes=(*data.notes, Note(note)))


def is_survey_file(ref: InputFile) -> bool:
    """Whether the first file is a SACC or twopoint file. With columns named, one is read as a plain table."""
    return len(ref.words) < 2 and survey_format(ref.files[0], f"{ref.key}: {ref.files[0]}") is not None


def read_survey_file(ref: InputFile, path: Path, settings: DataSettings) -> Data:
    """Return all the points of `path`, a SACC or twopoint file of `ref`."""
    source, member = f"{ref.key}: {path}", next(iter(ref.words), None)
    if (survey := survey_format(path, source)) is None:
        raise InputError(f"{source} is no SACC or twopoint file, as {ref.files[0].name} is.")
    if ref.statements:
        raise InputError(f"{source} names its own points. Remove '{ref.statements[0]}' from its name.")
    if path.stat().st_size > limits.MAX_SURVEY_BYTES:
        raise InputError(f"{source} is larger than the limit of {limits.MAX_SURVEY_BYTES:,} bytes.")
    with reading(source):
        if survey == "sacc":
            return _symmetrised(read_sacc(path, file_format(path, source), member, settings, source))
        return _symmetrised(read_twopoint(path, member, settings, source))


def read_observation(ref: InputFile, study: Study) -> Data:
    """Return all points, with x as the file has it."""
    path, settings = only_file(ref), study.data
    if is_survey_file(ref):
        if settings.x_scale != "linear":
            raise InputError(
                f'{ref.key}: {path} is a survey file, which holds x itself. Set data.x_scale = "linear".'
            )
        return read_survey_file(ref, path, settings)
    for key in ("quantity", "covmat") if settings.statistics else ("quantity", "windows", "covmat"):
        if getattr(settings, key) not in ("auto", None):
            raise InputError(f"data.{key} applies to SACC and twopoint files, and {path} is neither.")
    vector = read_vector(ref, Points())
    axis = vector.axis
    place = f" from {vector.place}" if vector.place else ""
    note(ref, f"{len(vector.y):,} points{place}, {f'with {axis}' if axis else 'y alone'}", vector.left_out)
    return describe_vector(vector, ref, study)


def _plain_data(y: Array, axis: Axis | None, name: str) -> Data:
    return Data(observed=y, x=axis.x if axis and axis.has_x else None, labels=Labels(axis=axis, y_name=name))


def _of_chosen_statistics(vector: Vector, ref: InputFile, settings: DataSettings) -> Vector:
    """Keep the statistics that the study would take from a survey's file."""
    assert vector.axis is not None and vector.axis.statistics is not None
    found = ["cl" if name == "bandpowers" else name for name in vector.axis.statistics.tolist()]
    chosen = choose_statistics([name for name in found if name in STATISTICS], settings, f"{ref.key}: {ref}")
    spectrum = "bandpowers" if "bandpowers" in (settings.statistics or vector.axis.statistics) else "cl"
    names, rows = np.array([spectrum if name == "cl" else name for name in found]), np.isin(found, [*chosen])
    if not rows.all():
        ref.notes.append(
            Note(f"Left out of {ref.path.name}: the points of {listing(names[~rows].tolist())}.")
        )
    return replace(vector, y=vector.y[rows], axis=replace(vector.axis, statistics=names).part(rows))


def describe_vector(vector: Vector, ref: InputFile, study: Study) -> Data:
    """Say what a table's points measure: by its labels, by the order that the study states, or by ``[data]``."""
    source, settings, is_lensing = f"{ref.key}: {ref.files[0]}", study.data, study.model.kind == "lensing"
    if vector.axis and vector.axis.statistics is not None and (is_lensing or settings.statistics):
        vector = _of_chosen_statistics(vector, ref, settings)
        found = tuple(dict.fromkeys(vector.axis.statistics.tolist()))  # type: ignore[union-attr]
        settings = settings.changed(statistics=settings.statistics or found)
    if not (is_declared := declares_points(settings)):
        settings.check_needs_no_statistics()
    y, axis = vector.y, vector.axis
    if (
        (is_lensing or is_declared)
        and ref.order is None
        and axis
        and (codes := axis.telling_codes(axis.fields))
    ):
        warn(
            ref,
            f"tells its points apart by {listing(codes)}, whose meaning is not known. They are taken in the "
            "default order. Name each point in columns 'statistic' (xip, xim, ...), 'bin1' and 'bin2', or state "
            "the order after the file's name, as in ':order=statistic-pair-x'.",
        )
    if ref.order is None and not (axis and axis.is_labelled):
        data = _plain_data(y, axis, vector.name)
        return with_declared_points(data, settings, study.survey, source) if is_declared else data

    if is_declared or ref.order is not None:
        axis = _completed(axis, len(y), ref.order, replace(study, data=settings), source)
    assert axis is not None
    if (is_lensing or is_declared) and axis.pairs is not None and axis.has_x:
        if not (rows := _each_once(y, axis, source)).all():
            ref.notes.append(Note(f"{ref.path.name} repeats points, as in 1-2 and 2-1. Each is used once."))
        y, axis = y[rows], axis.part(rows)
    data = _plain_data(y, axis, vector.name)
    if axis.pairs is not None and all(STATISTICS[name].is_shear for name in settings.statistics):
        data = replace(data, bins=int(axis.pairs.max()) + 1)
    if not is_declared:
        return data
    assert axis.statistics is not None and axis.pairs is not None
    rows_of = {name: np.flatnonzero(axis.statistics == name) for name in settings.statistics}
    blocks = [Block(name, name, axis.pairs[rows], axis.x[rows]) for name, rows in rows_of.items()]
    points = join_blocks(blocks, settings, source, np.argsort(np.concatenate([*rows_of.values()])))
    # An x that is only assumed must not pass for the table's own.
    labels = data.labels if vector.axis and vector.axis.has_x else Labels(y_name=vector.name)
    return replace(data, layout=points.layout, labels=labels, notes=(Note(f"They are {points.notes[0]}."),))


def _planned(axis: Axis | None, size: int, study: Study, source: str) -> Axis:
    """The points of a whole table of this size, in the default order."""
    if declares_points(study.data):
        layout = with_declared_points(Data(observed=np.empty(size)), study.data, study.survey, source).layout
        assert layout is not None
        return Axis(layout.x, statistics=layout.statistic, pairs=layout.pairs)
    x = np.unique(axis.x) if axis and axis.has_x else np.empty(0)
    pairs = np.column_stack(np.triu_indices(int(np.sqrt(2 * size / len(x))) if len(x) else 0))
    if len(x) * len(pairs) != size:
        raise InputError(
            f"{source}: an order needs every pair of redshift bins at the same x, in a column beside y. Or give "
            "the statistics and their binning in [data]."
        )
    return Axis(np.tile(x, len(pairs)), pairs=np.repeat(pairs, len(x), axis=0))


def _completed(axis: Axis | None, size: int, order: str | None, study: Study, source: str) -> Axis:
    """Give each point its statistic, pair and x. What the table leaves unsaid runs in the default order."""
    if order is None and axis is not None and axis.pairs is not None and axis.has_x:
        if axis.statistics is not None:
            return axis
        if len(study.data.statistics) == 1:
            return replace(axis, statistics=np.full(size, study.data.statistics[0]))
    planned = _planned(axis, size, study, source)
    if order is not None:
        return Points(size, axis=planned).stated(order, axis, size, source)
    assert axis is not None
    rows = Points(size, axis=replace(planned, has_x=False)).locate(axis, size, source)
    labels = planned.part(np.argsort(rows))
    return replace(axis, statistics=labels.statistics, pairs=labels.pairs) if axis.has_x else labels


def _each_once(y: Array, axis: Axis, source: str) -> Array:
    """Which rows to keep of a table that may have 2-1 as well as 1-2. Any other repeated point is refused."""
    statistics = np.zeros(len(y)) if axis.statistics is None else axis.statistics
    keys = np.column_stack([np.unique(statistics, return_inverse=True)[1], axis.ordered_pairs, axis.x])
    _, firsts, point = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    if (differs := ~np.isclose(y, y[firsts[point]], rtol=1e-4, atol=0)).any():
        row = int(differs.argmax())
        raise InputError(
            f"{source} has two values for {axis.label(row)} at x = {axis.x[row]:g}. If they are of two statistics, "
            "name those in data.statistics or in a column 'statistic'."
        )
    return np.isin(np.arange(len(y)), firsts)
