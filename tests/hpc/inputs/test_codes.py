"""A label of unknown meaning matches two files that have it, or is named in a warning."""

import h5py
import numpy as np
import pytest

import tomography_support as xi
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import files_read
from table_support import save, save_cells
from tomography_support import POINTS, SIZE

RNG = np.random.default_rng(8)
Y, *_ROWS = 1e-5 * (1 + 0.1 * RNG.normal(size=(5, SIZE)))
ROWS = np.array(_ROWS)
MATRIX = 1e-12 * np.cov(RNG.normal(size=(SIZE, 3 * SIZE)))
NAMES, FIRST, SECOND, THETA = map(np.array, zip(*POINTS, strict=True))
PAIRS = np.column_stack([FIRST, SECOND])
PM = (NAMES == "xim").astype(int)
BINS = {"bin1": FIRST, "bin2": SECOND, "theta": THETA}
SIMS = {f"s{number}": row for number, row in enumerate(ROWS)}
USUAL, MINUS_FIRST, BY_GAP = map(xi.rows_in, ["statistic-pair-x", "xim-xip-pair", "statistic-gap-bin1-x"])


def table(name, columns, rows=USUAL):
    return save_cells(
        name, list(columns), *zip(*(own[rows].tolist() for own in columns.values()), strict=True)
    )


def warnings(problem):
    return [note.text for note in files_read(problem.study) if note.is_warning]


@pytest.mark.parametrize("picks", [("", ""), (":theta,xi", ":4-8")])
@pytest.mark.parametrize(
    "code", [{"pm": PM}, {"flavour": 1 - 2 * PM}, {"half": np.array(["up", "down"])[PM]}]
)
def test_a_code_matches_two_files_that_have_it(code, picks):
    observed = table("y.csv", code | BINS | {"xi": Y}) + picks[0]
    rows = np.random.default_rng(1).permutation(SIZE)
    found = xi.problem(observed, simulations=table("s.csv", code | BINS | SIMS, rows) + picks[1])
    assert np.array_equal(found.data.simulations, ROWS)
    [warning] = warnings(found)
    assert f"tells its points apart by '{next(iter(code))}'" in warning


def test_a_code_matches_long_tables_files_and_covariances_after_cuts():
    labels = {"pm": PM} | BINS
    observed = table("y.csv", labels | {"xi": Y}) + ":order=statistic-pair-x"
    long = {name: np.tile(own[MINUS_FIRST], 4) for name, own in labels.items()}
    long |= {"sim": np.repeat(range(4), SIZE), "xi": ROWS[:, MINUS_FIRST].ravel()}
    for number, row in enumerate(ROWS):
        table(f"mock_{number}.csv", labels | {"xi": row}, [MINUS_FIRST, BY_GAP][number % 2])
    guide = table("c.csv", labels | {f"c{k}": MATRIX[row] for k, row in enumerate(MINUS_FIRST)}, MINUS_FIRST)
    for name in table("long.csv", long, slice(None)), "mock_*.csv":
        found = xi.problem(observed, {"xim": [10, 200]}, simulations=name, guide=guide)
        rows = xi.default_rows(found)
        assert np.array_equal(found.data.simulations, ROWS[:, rows]) and not warnings(found)
        assert np.allclose(found.guide.values, MATRIX[np.ix_(rows, rows)], atol=0)


@pytest.mark.parametrize("key", ["simulations", "guide"])
def test_a_code_that_one_file_lacks_is_named_with_a_fix(key):
    observed = table("y.csv", {"statistic": NAMES} | BINS | {"xi": Y})
    columns = SIMS if key == "simulations" else {"variance": np.diag(MATRIX)}
    name = table("other.csv", {"pm": PM} | BINS | columns, MINUS_FIRST)
    [warning] = warnings(xi.problem(observed, **{key: name}))
    assert "other.csv cannot be matched to the data by 'pm'" in warning and ":order=" in warning
    found = xi.problem(observed, **{key: f"{name}:order=xim-xip-pair"})
    assert not warnings(found)
    if key == "simulations":
        assert np.array_equal(found.data.simulations, ROWS)
    else:
        assert np.allclose(found.guide.values, np.diag(MATRIX), atol=0)


def test_points_that_a_code_does_not_find_are_refused():
    observed = table("y.csv", {"pm": PM} | BINS | {"xi": Y})
    with pytest.raises(InputError, match="1-1 'pm' = 0"):
        xi.problem(observed, simulations=table("s.csv", {"pm": PM | (SECOND == 0)} | BINS | SIMS))


@pytest.mark.parametrize(("name", "base"), [("pair", 1), ("bin", 1), ("zz", 0)])
def test_a_number_for_each_pair_gives_its_bins(name, base):
    labels = {"statistic": NAMES, name: 10 * FIRST + SECOND + 11 * base, "theta": THETA}
    found = xi.problem(table("y.csv", labels | {"xi": Y}, BY_GAP), simulations=table("s.csv", labels | SIMS))
    assert xi.default_rows(found) == BY_GAP and not warnings(found)
    assert np.array_equal(found.data.simulations, ROWS[:, BY_GAP])


@pytest.mark.parametrize("pairs", [PAIRS, PAIRS.T, 10 * FIRST + SECOND + 11])
@pytest.mark.parametrize("name", ["s.npz", "s.h5"])
def test_arrays_that_are_not_picked_still_name_the_points(name, pairs):
    rows = np.random.default_rng(2).permutation(SIZE)
    arrays = {"sims": ROWS[:, rows], "statistic": NAMES[rows].astype(bytes), "theta": THETA[rows]}
    arrays["pairs"] = pairs.take(rows, axis=pairs.shape.index(SIZE))
    np.savez("s.npz", **arrays)
    with h5py.File("s.h5", "w") as file:
        file.update(arrays)
    found = xi.problem(save("y.txt", THETA, Y), simulations=f"{name}:sims")
    assert np.array_equal(found.data.simulations, ROWS) and not warnings(found)


@pytest.mark.parametrize("step", [1, -1])
def test_a_mere_list_of_pairs_is_named_unless_both_files_have_the_same(step):
    np.savez("y.npz", theta=THETA, xi=Y, pairs=xi.PAIRS)
    np.savez("s.npz", sims=ROWS, pairs=xi.PAIRS[::step])
    found = warnings(xi.problem("y.npz:theta,xi,order=statistic-pair-x", simulations="s.npz:sims"))
    assert ["by 'pairs'" in text for text in found] == ([] if step == 1 else [True])


def test_columns_that_are_not_needed_draw_no_warning():
    labels = {"statistic": NAMES} | BINS
    observed = table("y.csv", labels | {"flag": FIRST % 2, "xi": Y})
    found = xi.problem(observed, simulations=table("s.csv", labels | {"flag": PM} | SIMS, BY_GAP))
    assert np.array_equal(found.data.simulations, ROWS) and not warnings(found)


def test_what_belongs_to_a_whole_simulation_is_no_label_of_its_points():
    long = {name: np.tile(own, 4) for name, own in ({"statistic": NAMES} | BINS).items()}
    long |= {"sim": np.repeat(range(4), SIZE), "patch": np.repeat([7, 7, 8, 9], SIZE), "y": ROWS.ravel()}
    found = xi.problem(save("y.txt", THETA, Y), simulations=table("long.csv", long, slice(None)))
    assert np.array_equal(found.data.simulations, ROWS) and not warnings(found)
