from pathlib import Path
from types import SimpleNamespace

import pytest

from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.inputs.input_file import InputFile, files_read
from cmabc_hpc.inputs.load import covariance_for, load_data
from cmabc_hpc.inputs.sanity.simulations import vet


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def saved():
    """Write text or bytes, and return the file as a study would name it."""

    def save(content, member=None, name="table.txt"):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return InputFile.find("key", f"{name}:{member}" if member else name, Path())

    return save


def _study(kind, keys):
    covariance = {key: keys.pop(key) for key in ("simulations", "simulations_in", "guide") if key in keys}
    tables = {"model": {"kind": kind}, "parameters": {"a": {"min": 0, "max": 1}}}
    return study_from_table(tables | {"data": keys, "covariance": covariance})


@pytest.fixture
def load():
    """Load the data of a study with these [data] keys, and `simulations` and `simulations_in`."""
    return lambda kind="affine", **keys: load_data(_study(kind, keys))


@pytest.fixture
def read():
    """Read and vet as a job does, with `guide` too. The result has `data`, `guide`, `lines` and `warnings`."""

    def run(kind="affine", **keys):
        study = _study(kind, keys)
        data, guide = load_data(study), study.covariance.guide
        guide = guide and covariance_for(guide, data, study, data.observed, "x")
        lines = [str(note) for note in (*files_read(study), *vet(data, guide))]
        warnings = [line for line in lines if line.startswith("Warning: ")]
        return SimpleNamespace(data=data, guide=guide and guide.values, lines=lines, warnings=warnings)

    return run
