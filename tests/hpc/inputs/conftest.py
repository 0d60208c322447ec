from pathlib import Path

import pytest

from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.inputs.load import load_data
from cmabc_hpc.inputs.study.files import InputFile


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


@pytest.fixture
def load():
    """Load the data of a study with these [data] keys, and `simulations` and `simulations_in`."""

    def run(kind="affine", **keys):
        covariance = {key: keys.pop(key) for key in ("simulations", "simulations_in") if key in keys}
        tables = {"model": {"kind": kind}, "parameters": {"a": {"min": 0, "max": 1}}}
        return load_data(study_from_table(tables | {"data": keys, "covariance": covariance}))

    return run
