"""Checks a study's maps, and estimates what they cost."""

from __future__ import annotations

import importlib.util
from dataclasses import dataclass, replace

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.inputs.input_file import files_read
from cmabc_hpc.inputs.load import load_data
from cmabc_hpc.inputs.maps.mask_file import MaskFile
from cmabc_hpc.inputs.maps.masks import check_mask
from cmabc_hpc.inputs.maps.survey import MappedSurvey, mapped_survey
from cmabc_hpc.inputs.study.maps_settings import MapsSettings
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.sky.pictures import LARGEST_STORED_NSIDE

#: Peak memory is the libraries' plus so many bytes a pixel; benchmarks/maps_cost.py measures them.
_LIBRARY_BYTES = 300e6
_BYTES_A_PIXEL = {"convergence": 36, "shear": 52}
#: Each further bin holds its harmonic coefficients, first those to draw and then those measured.
_BYTES_A_PIXEL_AND_BIN = 7
#: What a worker needs for each pixel of a weighted mask, whose runs of equal values are one pixel long.
_MASK_BYTES_A_PIXEL = 16
#: The time of a bin's two spin-2 transforms over that of its two scalar ones, and ducc0's time over healpy's.
_SHEAR_COST, _DUCC_COST = 2.5, 0.4


@dataclass(frozen=True)
class Plan:
    """A checked study and its estimated costs: all CPU seconds, and bytes of the largest task and on disk."""

    study: Study
    survey: MappedSurvey
    mask_file: MaskFile | None
    tasks: int
    seconds: float
    memory: float
    disk: float
    #: What is doubtful in the study's files.
    warnings: tuple[Note, ...]


def _seconds_a_map(settings: MapsSettings, bins: int) -> float:
    """Fourier transforms and pixel work grow as nside^2, the Legendre transforms as nside^3."""
    scalar = 0.05 * (settings.nside / 256) ** 2 + 0.04 * (settings.nside / 256) ** 3
    passes = _SHEAR_COST + (settings.field == "lognormal") if settings.observable == "shear" else 1
    return bins * scalar * passes * (_DUCC_COST if settings.transforms == "ducc0" else 1)


def task_memory(nside: int, observable: str, survey: MappedSurvey) -> float:
    """Return the peak of a map, or of the windows and covariance of a long data vector."""
    a_pixel, points = (
        _BYTES_A_PIXEL[observable] + _BYTES_A_PIXEL_AND_BIN * (survey.bins - 1),
        len(survey.points.x),
    )
    return _LIBRARY_BYTES + max(a_pixel * 12 * nside**2, 8 * points * (40 * nside + 5 * points))


def _peak_memory(nside: int, observable: str, survey: MappedSurvey, mask_file: MaskFile | None) -> float:
    """Allow for reading the mask file, which one rank does once, and for the worst that it could hold."""
    reading = 0 if mask_file is None else _MASK_BYTES_A_PIXEL * 12 * nside**2 + 2 * mask_file.size
    return task_memory(nside, observable, survey) + reading


def _disk(settings: MapsSettings, survey: MappedSurvey) -> float:
    points, modes = len(survey.points.x), 1 + (settings.observable == "shear")
    shared = 48 * min(settings.nside, LARGEST_STORED_NSIDE) ** 2 + 20 * settings.nside * points * modes
    a_map = survey.bins * (survey.bins + 1) // 2 * survey.points.highest_ell + points
    return 4e6 + shared + 8 * points**2 + 8 * settings.count * modes * a_map


def without_simulations(study: Study) -> Study:
    """Return the study without covariance.simulations, which may name the maps that are yet to be made."""
    return replace(study, covariance=study.covariance.changed(simulations=None))


def plan(study: Study) -> Plan:
    """Make the checks that need no real work, or raise InputError."""
    settings = study.maps
    data = load_data(without_simulations(study))
    survey = mapped_survey(study, data)
    mask_file = check_mask(settings)
    if settings.transforms == "ducc0" and importlib.util.find_spec("ducc0") is None:
        raise InputError('maps.transforms = "ducc0" needs that package: pip install ducc0. Or leave it out.')
    return Plan(
        study,
        survey,
        mask_file,
        tasks=settings.count,
        seconds=3 + (settings.count + 5 / survey.bins) * _seconds_a_map(settings, survey.bins),
        memory=_peak_memory(settings.nside, settings.observable, survey, mask_file),
        disk=_disk(settings, survey),
        warnings=tuple(note for note in (*files_read(study), *data.notes) if note.is_warning),
    )


def check_fits(plan: Plan, pool: Pool) -> None:
    """Refuse maps that no node has the memory for."""
    if not pool.capacity(plan.memory):
        nside, others = plan.study.maps.nside, (plan.study.maps.observable, plan.survey, plan.mask_file)
        smaller = (nside >> step for step in range(1, nside.bit_length() - 4))
        fitting = next((n for n in smaller if pool.capacity(_peak_memory(n, *others))), None)
        advice = f", or lower maps.nside to {fitting}" if fitting else ""
        reading = f" with the mask {plan.mask_file.ref.path.name}" if plan.mask_file else ""
        raise InputError(
            f"a map of nside {nside}{reading} needs about {plan.memory / 1e9:.1f} GB, "
            f"which no node of this job has free. Ask for more memory{advice}."
        )
