import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.readers.covariance import read_covariance
from cmabc_hpc.inputs.table.points import Points
from support import run

X = np.array([30.0, 100, 300, 1000, 3000])
Y = 1e-6 / X
SIMULATIONS = Y * (1 + 0.1 * np.random.default_rng(1).normal(size=(12, 5)))
MATRIX = np.cov(SIMULATIONS.T)


def save(name, *columns, header=""):
    np.savetxt(name, np.column_stack(columns), header=header)
    return name


def covariance(name, size, kept=None):
    return read_covariance(InputFile.find("key", name, Path()), Points(size, kept)).values


@pytest.fixture
def observed():
    return save("observed.txt", X, Y)


def test_x_and_y_are_found(load, observed):
    np.savetxt("rows.txt", (X, Y))
    np.savez("arrays.npz", y=Y, x=X)
    for name in (
        observed,
        "rows.txt",
        "arrays.npz:x,y",
        save("swapped.txt", Y, X, header="C_ell ell"),
        save("errors.txt", X, Y / 9, Y, header="ell err cl"),
        save("unnamed.txt", X, Y / 9, Y) + ":1,3",
    ):
        data = load(observed=name)
        assert np.array_equal(data.x, X) and np.array_equal(data.observed, Y), name


def test_y_alone_leaves_x_to_the_model(load, observed):
    np.savetxt("row.txt", Y[None])
    for name in (save("column.txt", Y), "row.txt", f"{observed}:2"):
        data = load(observed=name)
        assert data.x is None and np.array_equal(data.observed, Y), name


def test_the_x_of_several_spectra_may_repeat(load):
    assert np.array_equal(load(observed=save("three.txt", np.tile(X, 3), np.tile(Y, 3))).x, np.tile(X, 3))


def test_doubtful_columns_are_refused(load):
    for name, message in {
        save("three.txt", X, Y, Y): "Say which columns",
        save("swapped.txt", Y, X): "rising x",
        save("x.txt", X, header="ell"): "no name is that of y",
    }.items():
        with pytest.raises(InputError, match=message):
            load(observed=name)


def test_log10_x(load, observed):
    logarithmic = save("log.txt", np.log10(X), Y)
    assert np.allclose(load(observed=logarithmic, x_scale="log10").x, X)
    with pytest.raises(InputError, match='x_scale = "log10"'):
        load("quadratic", observed=logarithmic)
    with pytest.raises(InputError, match='x_scale = "linear"'):
        load(observed=observed, x_scale="log10")


@pytest.mark.parametrize("with_observation", [True, False])
def test_each_layout_of_simulations_gives_the_same_rows(load, observed, with_observation):
    for index, row in enumerate(SIMULATIONS):
        save(f"sim_{index}.txt", X, row)
        np.save(f"sim_{index}.npy", row)
    names = [
        save("rows.txt", SIMULATIONS),
        save("numbered.txt", np.arange(1, 13), SIMULATIONS),
        save("numbers_above.txt", np.vstack([np.arange(1, 6), SIMULATIONS])),
        save("x_above.txt", np.vstack([X, SIMULATIONS])),
        save("x_beside.txt", X, SIMULATIONS.T),
        save("x_last.txt", SIMULATIONS.T, X, header=" ".join(f"s{12 - n}" for n in range(12)) + " ell"),
        "x_last.txt:1-13",
        "sim_*.txt",
        "sim_*.txt:2",
        "sim_*.npy",
    ]
    keys = {"observed": observed} if with_observation else {}
    for name in names:
        assert np.array_equal(load(simulations=name, **keys).simulations, SIMULATIONS), name
    keys = keys or {"simulations_in": "columns"}
    assert np.array_equal(
        load(simulations=save("columns.txt", SIMULATIONS.T), **keys).simulations, SIMULATIONS
    )


def test_a_square_table_needs_the_setting(load, observed):
    square = save("square.txt", SIMULATIONS[:5])
    for keys in ({}, {"observed": observed}):
        with pytest.raises(InputError, match="simulations_in"):
            load(simulations=square, **keys)
        for way, expected in (("rows", SIMULATIONS[:5]), ("columns", SIMULATIONS[:5].T)):
            assert np.array_equal(load(simulations=square, simulations_in=way, **keys).simulations, expected)


def test_simulations_that_do_not_fit_are_named(load, observed):
    for index in range(3):
        save(f"short_{index}.txt", SIMULATIONS[index, : 5 - index // 2])
        save(f"twin_{index}.txt", SIMULATIONS[index % 2])
        save(f"shifted_{index}.txt", X + index, SIMULATIONS[index])
        save(f"other_{index}.txt", 2 * X, SIMULATIONS[index])
    for name, message in {
        save("narrow.txt", SIMULATIONS[:, :4]): "12 rows of 4 numbers.*5 points",
        save("sorted.txt", SIMULATIONS, header="b1 b10 b2 b3 b4"): "'b10' comes before 'b2'",
        "short_*.txt": "short_2.txt has 4 points",
        "twin_*.txt": "twin_0.txt and .*twin_2.txt are identical",
        "shifted_*.txt": "shifted_1.txt and .* differ in x",
        "other_*.txt": "x = 6000 at point 5",
        ".": "give a glob",
        "twin_0*.txt": "matches only",
    }.items():
        with pytest.raises(InputError, match=message):
            load(observed=observed, simulations=name)


def test_cuts_reach_simulations_and_covariances_whether_whole_or_cut(load, observed):
    for simulations, matrix in ((SIMULATIONS, MATRIX), (SIMULATIONS[:, 1:4], MATRIX[1:4, 1:4])):
        data = load(observed=observed, simulations=save("s.txt", simulations), x_min=100, x_max=2000)
        assert np.array_equal(data.x, X[1:4]) and np.array_equal(data.observed, Y[1:4])
        assert np.array_equal(data.simulations, SIMULATIONS[:, 1:4])
        assert np.allclose(covariance(save("c.txt", matrix), 3, data.kept), MATRIX[1:4, 1:4], atol=0)
    with pytest.raises(InputError, match="leave no point"):
        load(observed=observed, x_min=5000)
    with pytest.raises(InputError, match=r"needs data\.observed"):
        load(simulations="s.txt", x_min=100)
    with pytest.raises(InputError, match="y alone"):
        load(observed=f"{observed}:2", x_min=100)


def test_each_layout_of_a_covariance():
    rows, columns = np.indices((5, 5)).reshape(2, -1)
    upper = rows <= columns
    for name in (
        save("matrix.txt", MATRIX),
        save("flat.txt", MATRIX.ravel()),
        save("entries.txt", X[rows], X[columns], MATRIX.ravel()),
        save("triangle.txt", rows[upper], columns[upper], MATRIX.ravel()[upper]),
    ):
        assert np.allclose(covariance(name, 5), MATRIX, atol=0), name
    for name in (
        save("column.txt", Y),
        save("row.txt", Y[None]),
        save("with_x.txt", X, Y),
        save("named.txt", X, 2 * Y, Y, header="ell cl variance"),
        save("diagonal.txt", np.diag(Y)),
    ):
        assert np.array_equal(covariance(name, 5), Y), name
    for name, message in {
        save("inverse.txt", X, Y, header="ell ivar"): "an inverse",
        save("small.txt", MATRIX[:4, :4]): "4 rows of 4 numbers.*5 points",
        save("half.txt", np.triu(MATRIX)): "not symmetric",
        save("repeats.txt", rows, rows, MATRIX.ravel()): "each pair",
    }.items():
        with pytest.raises(InputError, match=message):
            covariance(name, 5)


def test_a_long_vector_forms_no_square_matrix(load):
    size = 20_000
    vectors = np.random.default_rng(2).normal(size=(11, size))
    np.save("y.npy", vectors[0])
    np.save("s.npy", vectors[1:])
    np.save("v.npy", np.ones(size))
    tracemalloc.start()
    data, guide = load(observed="y.npy", simulations="s.npy"), covariance("v.npy", size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert data.simulations.shape == (10, size) and guide.shape == (size,)
    assert peak < size**2 / 10


def test_loading_imports_no_heavy_library():
    script = "import sys, cmabc_hpc.inputs.load; print(*sys.modules)"
    assert not {"astropy", "h5py", "sacc", "scipy"} & set(run([sys.executable, "-c", script]).stdout.split())
