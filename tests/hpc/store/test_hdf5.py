"""What is written is read back exactly, or found damaged."""

import resource

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from cmabc_analysis import ResultError
from cmabc_analysis.results import hdf5
from cmabc_hpc.core.errors import JobError
from cmabc_hpc.store.hdf5 import write_arrays, write_rows

HEADER = {"name": "Ωm", "seed": 1}

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8)
SHAPES = arrays.array_shapes(min_dims=1, max_dims=3, min_side=0, max_side=3)
ROW = st.fixed_dictionaries(
    {"count": st.integers(-(2**63), 2**63 - 1), "note": TEXT},
    optional={
        "threshold": st.floats(),
        "particles": arrays.arrays(float, SHAPES),
        "numbers": arrays.arrays(int, SHAPES),
    },
)


def exactly(row):
    values = {name: np.asarray(value) for name, value in row.items()}
    return {name: (value.dtype, value.shape, value.tobytes()) for name, value in values.items()}


def read_rows(path):
    rows = [batch.row(row) for batch in hdf5.read_batches(path, None) for row in range(batch.size)]
    return [exactly(row) for row in sorted(rows, key=lambda row: row["index"])]


@given(st.lists(ROW, max_size=5), st.integers(0, 5), st.booleans())
def test_rows_of_any_shapes_come_back(tmp_path_factory, rows, cut, is_large):
    path = tmp_path_factory.mktemp("rows") / "rows.h5"
    rows = [row | {"index": index} for index, row in enumerate(rows)]
    write_rows(path, HEADER, [rows[:cut], rows[cut:]], is_large=is_large)
    assert read_rows(path) == [exactly(row) for row in rows]
    assert hdf5.read_header(path) == HEADER


@given(ROW)
def test_named_arrays_come_back(tmp_path_factory, values):
    path = tmp_path_factory.mktemp("arrays") / "arrays.h5"
    values = values | {"truth/gaussian+ssc": np.eye(2), "one": np.ones(1)}
    write_arrays(path, HEADER, values)
    assert exactly(hdf5.read_arrays(path)) == exactly(values)


def test_no_damage_gives_wrong_numbers(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "rows.h5"
    rows = [{"index": index, "note": "kept", "particles": rng.random((100, 2))} for index in range(3)]
    write_rows(path, HEADER, [rows])
    whole, expected, noticed = path.read_bytes(), read_rows(path), 0
    for place in rng.choice(len(whole), 150, replace=False):
        damaged = tmp_path / f"{place}.h5"
        damaged.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            assert (hdf5.read_header(damaged), read_rows(damaged)) == (HEADER, expected)
        except hdf5.DamagedFile:
            noticed += 1
    assert noticed > 50, "most of the file is not padding"


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("room", [0, 1000, 70_001, 239_999])
def test_a_disk_that_fills_during_a_write_leaves_hdf5_usable(tmp_path, is_large, room):
    rows = [{"index": index, "particles": np.full(10_000, 0.5)} for index in range(3)]
    path, limits = tmp_path / "rows.h5", resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(JobError, match="quota is full"):
            write_rows(path, HEADER, [rows], is_large=is_large)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())
    write_rows(path, HEADER, [rows], is_large=is_large)
    assert read_rows(path) == [exactly(row) for row in rows]


def test_a_later_format_is_not_taken_for_damage(tmp_path):
    write_arrays(path := tmp_path / "study.h5", HEADER, {})
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = hdf5.FORMAT_VERSION + 1
    with pytest.raises(ResultError, match="from a later release"):
        hdf5.read_header(path)
