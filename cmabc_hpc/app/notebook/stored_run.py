"""The run behind a `Posterior`: which of a study's runs it is, what a folder would hold of it, and writing that."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cmabc_analysis import ResultError, Run, open_result
from cmabc_analysis.results.hdf5 import TABLE_KEYS, DamagedFile, table_files
from cmabc_analysis.results.memory import MemoryResult, one_run
from cmabc_analysis.results.reader import find_header
from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.cache import expand_home
from cmabc_hpc.core.errors import InputError, JobError
from cmabc_hpc.core.words import listing, suggest
from cmabc_hpc.methods.problem import RunKey
from cmabc_hpc.store.lock import lock_folder
from cmabc_hpc.store.store import Store

#: The header's key that marks a folder as written by `Posterior.save`. A job that extends the folder drops it.
_SAVED = "saved"
_DRAFT = ".saving"
_TABLES = ("datasets", "bands", "runs")


def describe_run(key: RunKey) -> str:
    """Name a run for a message, as in "abc, n_s = 10"."""
    n_s = f", n_s = {key.n_s}" if key.n_s else ""
    replicate = f", replicate {key.replicate}" if key.replicate else ""
    return key.method + n_s + replicate


def choose_run(keys: Sequence[RunKey], choice: Mapping[str, Any]) -> RunKey:
    """Of the runs that match, return the first replicate of abc-calibrated, if it is there, at the largest n_s."""
    for name, value in choice.items():
        if name not in RunKey._fields:
            raise InputError(f"runs cannot be chosen by {name}. {suggest(name, RunKey._fields)}")
        if value not in (known := list(dict.fromkeys(getattr(key, name) for key in keys))):
            shown = listing([repr(each) for each in known])
            raise InputError(f"no run with samples has {name} = {value!r}. There are: {shown}.")
        keys = [key for key in keys if getattr(key, name) == value]
    return min(keys, key=lambda key: (key.method != "abc-calibrated", -key.n_s, key.replicate))


@dataclass(eq=False)
class Origin:
    """A result of one run.

    Attributes
    ----------
    make_band
        Gives the model's range over a run's posterior, if that is still to be made. It holds the user's model,
        so it is left out of a pickle.
    """

    result: MemoryResult
    make_band: Callable[[Run], Record] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"make_band": None}

    @property
    def run(self) -> Run:
        """The one run that the result holds."""
        return self.result.runs()[0]

    @property
    def key(self) -> RunKey:
        """Which of its study's runs it is."""
        return RunKey(*(self.run[name] for name in RunKey._fields))

    def complete(self, samples: Array, weights: Array) -> MemoryResult:
        """Return the result with this sample, which the user may have reweighted, and with the model's band."""
        result, row = self.result, dict(self.run.columns)
        tables = dict(result.tables)
        if samples is not row["samples"] or weights is not row.get("sample_weights", weights):
            row = {
                name: value for name, value in row.items() if name not in ("joint_weights", "best_parameters")
            }
            row |= {"samples": samples, "sample_weights": weights}
            tables |= {"runs": [row], "bands": []}
        if self.make_band and not self.run.unusable and (band := self.make_band(Run(row))):
            tables["bands"] = [self.key._asdict() | band]
        return MemoryResult(result.header, tables, result.named_arrays)


def load_run(folder: str | os.PathLike[str], choice: Mapping[str, Any]) -> tuple[Origin, list[str]]:
    """Return the chosen run of a folder, and a warning for each damaged file."""
    result = open_result(expand_home(folder))
    runs = {
        RunKey(*(run[name] for name in RunKey._fields)): run
        for run in result.runs()
        if "samples" in run or run.unusable
    }
    try:
        if not runs:
            raise InputError(f"{folder} holds no posterior sample.")
        key = choose_run(list(runs), choice)
    except InputError as error:
        raise InputError(" ".join(map(str, [error, *map(DamagedFile, result.damaged)]))) from None
    origin = Origin(one_run(result, runs[key]))
    instead = f" Until then its runs are passed over, and this one is {describe_run(key)}."
    return origin, [
        f"{DamagedFile(path)}{instead if path.parent.name == 'runs' else ''}" for path in result.damaged
    ]


def _refuse_other_folder(folder: Path) -> None:
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a result is a folder. Choose another name.")
    try:
        header, _ = find_header(folder)
    except ResultError as error:
        raise InputError(str(error)) from None
    if header is not None and not header.get(_SAVED):
        raise InputError(
            f"{folder} holds a job's results, which save does not replace. Choose another folder."
        )
    if header is None:
        for name in ("study.h5", "status.json", "arrays", *TABLE_KEYS):
            if (folder / name).exists():
                raise InputError(f"{folder} is no result folder, and has its own {name}. Choose another.")


def _write_draft(result: MemoryResult, draft: Path) -> None:
    shutil.rmtree(draft, ignore_errors=True)
    try:
        store = Store(draft, result.header | {_SAVED: True})
        for name, arrays in result.named_arrays.items():
            store.save_arrays(name, arrays)
        for table in _TABLES:
            for row in result.tables.get(table, []):
                store.add(table, row)
        store.flush()
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise


def _move_in(draft: Path, folder: Path) -> None:
    """The run goes first and comes last, so that an interruption never leaves it beside another's data."""
    names = ("arrays", *_TABLES)
    for name in names:
        (folder / name).mkdir(exist_ok=True)
    for name in names[::-1]:
        for path in table_files(folder, name):
            path.unlink()
    for path in (draft / "study.h5", *(path for name in names for path in table_files(draft, name))):
        path.replace(folder / path.relative_to(draft))
    shutil.rmtree(draft, ignore_errors=True)


def save_result(result: MemoryResult, folder: Path) -> None:
    """Write a result folder. An earlier save stays until the new one is whole, and other files stay for good."""
    _refuse_other_folder(folder)
    lock, draft = lock_folder(folder), folder / _DRAFT
    try:
        _write_draft(result, draft)
        _move_in(draft, folder)
    except OSError as error:
        raise JobError(
            f"cannot replace the files in {folder}: {error.strerror}. The new result is in {draft}."
        ) from None
    finally:
        os.close(lock)
