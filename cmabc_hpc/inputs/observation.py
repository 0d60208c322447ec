"""Reads the observation, from a plain table or a survey's file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.inputs.data import Data, Labels
from cmabc_hpc.inputs.formats.detect import file_format, reading
from cmabc_hpc.inputs.formats.read import only_file, read_contents, survey_format
from cmabc_hpc.inputs.input_file import InputFile, note
from cmabc_hpc.inputs.readers.vector import find_vector
from cmabc_hpc.inputs.study.data_settings import DataSettings
from cmabc_hpc.inputs.study.survey_settings import SurveySettings
from cmabc_hpc.inputs.surveys.declared_points import declares_points, with_declared_points
from cmabc_hpc.inputs.surveys.sacc import read_sacc
from cmabc_hpc.inputs.surveys.twopoint import read_twopoint
from cmabc_hpc.inputs.table import limits
from cmabc_hpc.inputs.table.axes import Points
from cmabc_hpc.stats.covariances import Covariance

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


def read_observation(ref: InputFile, settings: DataSettings, galaxies: SurveySettings) -> Data:
    """Return all points, with x as the file has it."""
    path, words = only_file(ref), ref.words
    source = f"{ref.key}: {path}"
    kind = file_format(path, source)
    with reading(source):
        # With columns named, a survey's file is read as a plain table.
        survey = survey_format(path, source) if len(words) < 2 else None
        if survey is None:
            for key in ("quantity", "windows", "covmat"):
                if getattr(settings, key) not in ("auto", None):
                    raise InputError(f"data.{key} applies to SACC and twopoint files, and {path} is neither.")
            data = read_plain_observation(ref)
            if declares_points(settings):
                return with_declared_points(data, settings, galaxies, source)
            settings.check_needs_no_statistics()
            return data
        if settings.x_scale != "linear":
            raise InputError(f'{source} is a survey file, which holds x itself. Set data.x_scale = "linear".')
        if path.stat().st_size > limits.MAX_SURVEY_BYTES:
            raise InputError(f"{source} is larger than the limit of {limits.MAX_SURVEY_BYTES:,} bytes.")
        member = words[0] if words else None
        if survey == "sacc":
            return _symmetrised(read_sacc(path, kind, member, settings, source))
        return _symmetrised(read_twopoint(path, member, settings, source))


def read_plain_observation(ref: InputFile) -> Data:
    """Return all the points of a table that is no survey's file, with x as it has it."""
    contents = read_contents(ref)
    vector = find_vector(contents, Points())
    axis = vector.axis
    place = f" from {vector.place}" if vector.place else ""
    note(ref, f"{len(vector.y):,} points{place}, {f'with {axis}' if axis else 'y alone'}", vector.left_out)
    labels = Labels(axis=axis, y_name=vector.name, observed=contents.source)
    return Data(observed=vector.y, x=None if axis is None else axis.x, labels=labels)
