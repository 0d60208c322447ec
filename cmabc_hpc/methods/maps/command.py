"""``python -m cmabc_hpc maps``: makes a study's maps as tasks of the pool."""

from __future__ import annotations

import math
from typing import Any

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.maps.origin import stated_f_sky
from cmabc_hpc.inputs.maps.survey import MappedSurvey
from cmabc_hpc.inputs.study.maps_settings import MapsSettings
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.methods.base import Job, Sink
from cmabc_hpc.methods.maps.plan import Plan, task_memory
from cmabc_hpc.methods.maps.prepare import Signal, make_sky, prepare_bands
from cmabc_hpc.methods.maps.s8_error import derivatives, s8_estimator
from cmabc_hpc.models.fingerprint import SERIOUS, difference
from cmabc_hpc.sky.bands import BandEstimator
from cmabc_hpc.sky.observe import Sky, measure_map
from cmabc_hpc.sky.pictures import example

_BAND_KEYS = ("ell_min", "ell_max", "bands", "ell_spacing")


def _task(study: Study, survey: MappedSurvey, sky: Sky, signal: Signal, task: int | str) -> Any:
    """A task is a map's number, or the name of what the maps share but need not wait for."""
    if isinstance(task, int):
        return measure_map(sky, task)
    if task == "bands":
        return prepare_bands(study, survey, sky, signal)
    return example(sky, 0) if task == "example" else derivatives(study, survey.data, signal.spectra)


def _set_up(checked: Plan, job: Job) -> tuple[Sky, Signal]:
    study, file = checked.study, checked.mask_file
    if file is not None and file.frame_is_assumed:
        job.say(
            f"{file.ref.path.name} names no frame, so it is taken as Galactic. "
            "That only orients the picture; maps.mask_frame changes it."
        )
    if checked.survey.sampling is not None:
        unused = [
            f"maps.{key}" for key in _BAND_KEYS if getattr(study.maps, key) != getattr(MapsSettings, key)
        ]
        job.say(
            f"The maps are measured in the bands and units of the data's {len(checked.survey.points.x)} points"
            f"{f''', whatever is in {' and '.join(unused)}''' if unused else ''}."
        )
    sky, signal = make_sky(study, checked.survey, job.pool, checked.memory)
    if (stated := stated_f_sky(study)) and not math.isclose(stated, sky.mask.f_sky, rel_tol=0.02):
        job.say(
            f"The maps have their mask's f_sky, {sky.mask.f_sky:.4f}, and not the {stated:.4f} of [survey]."
        )
    return sky, signal


def _mask_labels(checked: Plan) -> Record:
    if (file := checked.mask_file) is None:
        return {"mask": checked.study.maps.mask, "frame_is_assumed": 0}
    return {"mask": file.ref.path.name, "frame_is_assumed": int(file.frame_is_assumed)}


def _with_band_powers(row: Record, estimator: BandEstimator) -> Record:
    row = row | {"band_powers": estimator.measure(row["masked_spectrum"])}
    if "masked_b_spectrum" in row:
        row["b_modes"] = estimator.measure(row["masked_b_spectrum"])
    return row


def _save_s8(checked: Plan, found: tuple[Array, Array] | None, setup: Record, store: Sink) -> None:
    arrays: Record = {"varies": int(found is not None)}
    if found is not None:
        arrays |= s8_estimator(*found, setup, checked.study.parameters.prior)
    store.save_arrays("maps_s8", arrays)


def _check_same_signal(signal: Signal, store: Sink) -> None:
    if difference(store.arrays("maps").get("input", signal.band_powers), signal.band_powers) > SERIOUS:
        raise InputError(
            "the model's spectra are computed differently than when the stored maps were made, perhaps by another "
            "version of this package or of a library. The maps stay as they are. Start afresh with another --out."
        )


def execute(checked: Plan, job: Job) -> None:
    """Make and store the maps that the folder lacks."""
    study, pool, store = checked.study, job.pool, job.store
    done = store.done("maps")
    missing = [index for index in range(study.maps.count) if (index,) not in done]
    shared = ["bands"]
    if not store.has_arrays("maps_s8"):
        shared.append("derivatives")
    if not (store.has_arrays("example") and store.has_arrays("example_map")):
        shared.append("example")
    if not missing and shared == ["bands"] and store.has_arrays("maps"):
        return

    sky, signal = _set_up(checked, job)
    if done:
        _check_same_signal(signal, store)
    memory = task_memory(study.maps.nside, study.maps.observable, checked.survey)
    # A worker holds the mask's runs twice while it unpacks them.
    memory += 2 * (sky.mask.values.nbytes + sky.mask.lengths.nbytes)
    if (at_once := pool.capacity(memory)) < min(pool.workers, len(missing)):
        job.say(
            f"A map takes a core and {memory / 1e9:.1f} GB, "
            f"so only {at_once} of the {pool.workers} workers will be busy at once."
        )
    # The bands' windows can cost several maps, so other ranks start on theirs, and the rows wait here.
    estimator, setup, made = None, {}, 0
    waiting: list[Record] = []
    slopes: list[tuple[Array, Array] | None] = []
    pool.progress("maps", made, len(missing))
    tasks: list[int | str] = [*shared, *missing]
    for task, result in pool.map(_task, tasks, study, checked.survey, sky, signal, memory=memory):
        if task == "bands":
            estimator, setup = result
            warnings = "\n".join(note.text for note in checked.warnings)
            store.save_arrays("maps", setup | _mask_labels(checked) | {"warnings": warnings})
        elif task == "derivatives":
            slopes.append(result)
        elif task == "example":
            for name, values in result.items():
                store.save_arrays(name, values)
        else:
            waiting.append(result)
            made += 1
            pool.progress("maps", made, len(missing))
        if estimator is not None:
            while waiting:
                store.add("maps", _with_band_powers(waiting.pop(0), estimator))
            if slopes:
                _save_s8(checked, slopes.pop(), setup, store)
