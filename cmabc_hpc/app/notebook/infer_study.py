"""A study file or a preset from a notebook."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cmabc_hpc.app.batch.inference import check_study
from cmabc_hpc.app.notebook.posterior import Posterior
from cmabc_hpc.app.notebook.single_run import solve
from cmabc_hpc.app.notebook.stored_run import choose_run, describe_run
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.log import say
from cmabc_hpc.methods import WITHOUT_SAMPLES

#: The keys that name a file of numbers, and so may be given an array.
_FILE_KEYS = (
    "data.observed",
    "covariance.simulations",
    "covariance.guide",
    "covariance.truth",
    "covariance.known",
    "covariance.guide_simulations",
    "survey.nz",
)


def _as_toml(key: str, value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        pairs = (f"{json.dumps(name)} = {_as_toml(key, item)}" for name, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(_as_toml(key, item) for item in value) + "]"
    if isinstance(value, float):
        return repr(value)
    if isinstance(value, str | int | os.PathLike):
        return json.dumps(value, default=os.fspath, ensure_ascii=False)
    raise InputError(
        f"changes['{key}'] = {value!r:.60} is no value of a study. Give a number, text, list or dict."
    )


def _overrides(changes: Mapping[str, Any], scratch: Path, prefix: str = "") -> Iterator[str]:
    """Arrays go through files, so that they are read, cut and checked as any file is."""
    for name, value in changes.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and key in ("data", "covariance", "survey"):
            yield from _overrides(value, scratch, f"{key}.")
            continue
        if key in _FILE_KEYS and np.asarray(value).dtype.kind in "fiu" and np.ndim(value):
            np.save(path := scratch / f"{key}.npy", np.ma.filled(np.ma.asarray(value, float), np.nan))
            value = path
        yield f"{key}={_as_toml(key, value)}"


def infer_study(
    study: str | os.PathLike[str],
    changes: Mapping[str, Any] | None = None,
    *,
    workers: int = 1,
    progress: bool | None = None,
    **choice: str | int,
) -> Posterior:
    """Return one run of a study file or a preset, with the numbers that the command line gives it.

    Parameters
    ----------
    changes
        What ``--set`` would say, as in ``{"data.observed": "xi.fits"}``. An array may stand for a data file.
    workers, progress
        As for `infer`.
    choice
        The run's `method`, `covariance`, `distance`, `n_s` and `replicate`. Of several, it is the first
        replicate of abc-calibrated, at the largest n_s.
    """
    if not isinstance(changes, Mapping | None):
        raise InputError('changes must map dotted keys to values, as in {"study.n_s": 10}.')
    # A run that the study does not list is added to it.
    wanted = {
        f"study.{key}": choice[name]
        for name, key in (("method", "methods"), ("n_s", "n_s"))
        if choice.get(name)
    }
    with tempfile.TemporaryDirectory(prefix="cmabc-arrays-") as scratch:
        overrides = list(_overrides({**(changes or {}), **wanted}, Path(scratch)))
        problem, plan = check_study(load_study(os.fspath(study), overrides))
        keys = [key for method in plan if method not in WITHOUT_SAMPLES for key in plan[method]]
        if not keys:
            raise InputError(
                f'{", ".join(plan)} gives no samples. Choose method="abc-calibrated" or "likelihood".'
            )
        key = choose_run(keys, choice)
        if len(keys) > 1:
            say(f"One of the study's {len(keys):,} runs: {describe_run(key)}.")
        return solve(problem, key, workers=workers, progress=progress, say=say)
