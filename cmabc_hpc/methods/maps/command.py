"""``python -m cmabc_hpc maps``: checks a study, then makes its maps as tasks of the pool."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cmabc_hpc.core.arrays import Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.lensing import check_one_bin
from cmabc_hpc.inputs.maps.mask_file import MaskFile
from cmabc_hpc.inputs.study.files import InputFile
from cmabc_hpc.methods.maps.prepare import make_sky, prepare_bands
from cmabc_hpc.sky.footprint import F_SKY
from cmabc_hpc.sky.observe import Sky, measure_map
from cmabc_hpc.sky.pictures import LARGEST_STORED_NSIDE, example

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study
    from cmabc_hpc.methods.base import Job
    from cmabc_hpc.parallel.pool import Pool

#: Peak memory is the libraries' plus so many bytes a pixel; benchmarks/maps_cost.py measures both.
_LIBRARY_BYTES, _BYTES_A_PIXEL = 250e6, 36
#: What a worker needs for each pixel of a weighted mask, whose runs of equal values are one pixel long.
_MASK_BYTES_A_PIXEL = 16
#: The task that is no map, but prepares the bands.
_BANDS = -1


@dataclass(frozen=True)
class Plan:
    """A checked study and its estimated costs: all CPU seconds, and bytes of the largest task and on disk."""

    study: Study
    mask_file: MaskFile | None
    tasks: int
    seconds: float
    memory: float
    disk: float


def _seconds_a_map(nside: int) -> float:
    """Fourier transforms and pixel work grow as nside^2, the Legendre transforms as nside^3."""
    return 0.05 * (nside / 256) ** 2 + 0.04 * (nside / 256) ** 3


def _map_memory(nside: int) -> float:
    return _LIBRARY_BYTES + _BYTES_A_PIXEL * 12 * nside**2


def _peak_memory(nside: int, mask_file: MaskFile | None) -> float:
    """Allow for reading the mask file, which one rank does once, and for the worst that it could hold."""
    if mask_file is None:
        return _map_memory(nside)
    return _map_memory(nside) + _MASK_BYTES_A_PIXEL * 12 * nside**2 + 2 * mask_file.size


def plan(study: Study) -> Plan:
    """Make the checks that need no real work, or raise InputError."""
    check_one_bin(study)
    settings = study.maps
    mask_file = None
    if isinstance(settings.mask, InputFile):
        mask_file = MaskFile.open(settings.mask, settings.mask_frame)
    elif settings.mask_frame != "auto":
        raise InputError(
            f'maps.mask_frame is for a mask file, but maps.mask is "{settings.mask}". Leave it out.'
        )
    if settings.field == "gaussian" and settings.shift != "hilbert":
        raise InputError('maps.shift is for a log-normal field, but maps.field is "gaussian". Leave it out.')
    shared = 4e6 + 48 * min(settings.nside, LARGEST_STORED_NSIDE) ** 2 + 20 * settings.nside * settings.bands
    return Plan(
        study,
        mask_file,
        tasks=settings.count,
        seconds=3 + (settings.count + 5) * _seconds_a_map(settings.nside),
        memory=_peak_memory(settings.nside, mask_file),
        disk=shared + 8 * settings.count * (settings.highest_ell + settings.bands),
    )


def check_fits(plan: Plan, pool: Pool) -> None:
    """Refuse maps that no node has the memory for."""
    if not pool.capacity(plan.memory):
        nside = plan.study.maps.nside
        smaller = (nside >> step for step in range(1, nside.bit_length() - 4))
        fitting = next((n for n in smaller if pool.capacity(_peak_memory(n, plan.mask_file))), None)
        advice = f", or lower maps.nside to {fitting}" if fitting else ""
        reading = f" with the mask {plan.mask_file.ref.path.name}" if plan.mask_file else ""
        raise InputError(
            f"a map of nside {nside}{reading} needs about {plan.memory / 1e9:.1f} GB, "
            f"which no node of this job has free. Ask for more memory{advice}."
        )


def _task(study: Study, sky: Sky, index: int) -> tuple[Any, Record]:
    """Return `prepare_bands`, or a map's row and, for the first map alone, the arrays that picture it."""
    if index == _BANDS:
        return prepare_bands(study, sky)
    return measure_map(sky, index), example(sky, 0) if index == 0 else {}


def _set_up(checked: Plan, job: Job) -> Sky:
    study, file = checked.study, checked.mask_file
    if file is not None and file.frame_is_assumed:
        job.say(
            f"{file.ref.path.name} names no frame, so it is taken as Galactic. "
            "That only orients the picture; maps.mask_frame changes it."
        )
    ((_, sky),) = job.pool.map(make_sky, [study], memory=checked.memory, label="mask and spectrum")
    if study.survey.f_sky != F_SKY and not math.isclose(study.survey.f_sky, sky.mask.f_sky, rel_tol=0.02):
        job.say(f"The maps have their mask's f_sky, {sky.mask.f_sky:.4f}; survey.f_sky does not change it.")
    return sky


def _mask_labels(checked: Plan) -> Record:
    if (file := checked.mask_file) is None:
        return {"mask": checked.study.maps.mask, "frame_is_assumed": 0}
    return {"mask": file.ref.path.name, "frame_is_assumed": int(file.frame_is_assumed)}


def execute(study: Study, job: Job) -> None:
    """Make and store the maps that the folder lacks."""
    checked, pool, store = plan(study), job.pool, job.store
    done = store.done("maps")
    missing = [index for index in range(study.maps.count) if (index,) not in done]
    if (0,) in done and not (store.has_arrays("example") and store.has_arrays("example_map")):
        missing.insert(0, 0)
    if not missing and store.has_arrays("maps"):
        return

    sky = _set_up(checked, job)
    # A worker holds the mask's runs twice while it unpacks them.
    memory = _map_memory(study.maps.nside) + 2 * (sky.mask.values.nbytes + sky.mask.lengths.nbytes)
    if (at_once := pool.capacity(memory)) < min(pool.workers, len(missing)):
        job.say(
            f"A map takes a core and {memory / 1e9:.1f} GB, "
            f"so only {at_once} of the {pool.workers} workers will be busy at once."
        )
    # The bands' windows cost several maps, so other ranks start on theirs, and the rows wait here.
    estimator, made = None, 0
    waiting: list[Record] = []
    pool.progress("maps", made, len(missing))
    for index, (result, arrays) in pool.map(_task, [_BANDS, *missing], study, sky, memory=memory):
        if index == _BANDS:
            estimator = result
            store.save_arrays("maps", arrays | _mask_labels(checked))
        else:
            for name, values in arrays.items():
                store.save_arrays(name, values)
            if (index,) not in done:
                waiting.append(result)
            made += 1
            pool.progress("maps", made, len(missing))
        if estimator is not None:
            for row in waiting:
                store.add("maps", row | {"band_powers": estimator.measure(row["masked_spectrum"])})
            waiting.clear()
