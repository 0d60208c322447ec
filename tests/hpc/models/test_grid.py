import pickle
from pathlib import Path

import numpy as np
import pytest

from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.readers.grids import read_means, read_nodes
from cmabc_hpc.inputs.table.axes import Axis
from cmabc_hpc.inputs.table.points import Points
from problem_support import ready_problem
from table_support import close, frame, save

NODES = np.random.default_rng(1).uniform(0, 1, (60, 2))
X = np.arange(10.0, 60, 10)
PARAMETERS = {"a": {"min": 0.3, "max": 0.7, "truth": 0.5}, "b": {"fixed": 0.4}}


def true_means(a, b):
    return X + np.outer(a, X) - np.outer(a * b**2, np.sqrt(X))


MEANS = true_means(*NODES.T)


@pytest.fixture
def grid(tmp_path):
    def build(nodes=NODES, means=MEANS, header="a b", parameters=PARAMETERS, data=None, **keys):
        np.savetxt(tmp_path / "nodes.txt", nodes, header=header)
        np.savetxt(tmp_path / "means.txt", means)
        np.savetxt(tmp_path / "observed.txt", np.column_stack([X, MEANS[0]]))
        np.savetxt(tmp_path / "variances.txt", X)
        table = {
            "model": {"kind": "grid", "parameters": "nodes.txt", "means": "means.txt", **keys},
            "parameters": parameters,
            "data": data or {},
            "covariance": {"truth": "variances.txt", "guide": "identity"},
            "study": {"n_s": 5},
        }
        return ready_problem(study_from_table(table, base=tmp_path)).model

    return build


def test_each_layout_gives_the_true_mean_at_the_fixed_value(grid, tmp_path):
    for index, mean in enumerate(MEANS):
        np.save(tmp_path / f"mean_{index}.npy", mean)
    a = np.linspace(0.3, 0.7, 7)
    for model in (
        grid(),
        grid(header=""),
        grid(NODES[:, ::-1], header="B A"),
        grid(np.column_stack([np.arange(60), NODES, np.full(60, 0.7)]), header="run a b h"),
        grid(means=MEANS.T),
    ):
        assert model.block_size > 0
        assert np.allclose(pickle.loads(pickle.dumps(model)).mean(a[:, None]), true_means(a, 0.4))


def test_labels_pair_the_means_with_the_parameters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"run_{index}" for index in range(60)]
    Path(frame("", ["b", "a"], [*names, "mean"], np.vstack([NODES, [0.5, 0.5]])[:, ::-1])).rename("nodes.csv")
    nodes = read_nodes(InputFile.find("key", "nodes.csv", Path()), ["a", "b"])
    assert close(nodes.values, NODES)
    for index, mean in enumerate(MEANS):
        save(f"means/a_{round(0.05 * (index + 1), 2)}.txt", X, mean)
    for name in (frame("", X[::-1], names[::-1], MEANS[::-1, ::-1]), "means/*.txt"):
        ref = InputFile.find("key", name, Path())
        assert close(read_means(ref, nodes, Points(5, axis=Axis(X))).values, MEANS)
        assert "60 means of 5 points" in ref.notes[0].text


def test_scale_cuts_reach_the_means(grid):
    model = grid(data={"observed": "observed.txt", "x_min": 25})
    assert np.array_equal(model.x, X[2:])
    assert np.allclose(model.mean(np.array([[0.5]])), true_means(0.5, 0.4)[:, 2:])


def test_the_note_reports_the_error(grid):
    exact, linear = grid(), grid(interpolation="linear")
    assert exact.describe()["leave_one_out"].max() < 1e-9
    [note], errors = linear.notes, linear.describe()["leave_one_out"]
    assert f"leave-one-out error is {np.median(errors):.2g} " in note.text and np.median(errors) > 1e-3


def test_only_a_posterior_that_leaves_the_grid_is_warned_of(grid):
    def warnings(model, a):
        return " ".join(model.posterior_warnings(np.linspace(a - 0.05, a + 0.05, 50)[:, None], np.ones(50)))

    wide = grid(parameters=PARAMETERS | {"a": {"min": 0.5, "max": 1.5, "truth": 0.6}})
    assert 0.4 < wide.describe()["prior_outside_grid"] < 0.55 and not any(
        note.is_warning for note in wide.notes
    )
    assert not warnings(wide, 0.6) and "extrapolated" in warnings(wide, 1.1)
    band = NODES[np.abs(NODES[:, 0] - NODES[:, 1]) < 0.15]
    narrow = grid(band, true_means(*band.T))
    assert not warnings(narrow, 0.4) and "extrapolated" in warnings(narrow, 0.8)
    assert "same rows" in warnings(grid(means=MEANS[::-1]), 0.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"header": "Om s8"}, "columns Om, s8, and the study has the parameters a, b"),
        ({"parameters": {"a": PARAMETERS["a"]}}, r"needs \[parameters.b\]"),
        ({"parameters": PARAMETERS | {"b": {"fixed": 4}}}, "parameters.b lies outside the grid"),
        ({"nodes": NODES * [0, 1]}, "parameters.a: it is 0 throughout"),
        ({"means": MEANS[:50]}, "50 rows of 5 numbers, and model.parameters has 60"),
        ({"means": MEANS[:, :4], "data": {"observed": "observed.txt"}}, "4 points in each mean"),
        (
            {"means": np.vstack([1e4 * X, MEANS]), "data": {"observed": "observed.txt"}},
            "x = 500000 at point 5, where the data have 50",
        ),
        ({"means": MEANS * (np.arange(60) != 7)[:, None]}, "row 8 is 0 at every point"),
        ({"means": np.where(MEANS[3, 2] == MEANS, -999, MEANS)}, "row 4 has -999"),
        ({"nodes": NODES[:, [0, 0]]}, "do not determine a linear fit"),
        ({"nodes": NODES[:9], "means": MEANS[:9], "interpolation": "cubic"}, "do not determine a cubic fit"),
    ],
)
def test_refusals(grid, keys, message):
    with pytest.raises(InputError, match=message):
        grid(**keys)
