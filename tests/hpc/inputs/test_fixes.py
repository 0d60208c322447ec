"""Each refusal's advice, once followed, gives the clean numbers."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.surveys.redshifts import read_redshifts
from table_support import BINS, MATRIX, MEAN, ROWS, SD, SIMS, X, Y, Z, close, frame, save, save_cells

CLEAN = {"observed": Y, "simulations": ROWS, "guide": SD**2, "matrix": MATRIX, "nz": BINS}
I, J = np.triu_indices(8)  # noqa: E741
POINTS = [f"b{number}" for number in range(1, 9)]


@pytest.fixture
def numbers(read):
    def run(what, name, **keys):
        if what == "nz":
            found = read_redshifts(InputFile.find("survey.nz", name, Path()))
            return found.density[:, np.abs(found.z[:, None] - Z).argmin(axis=0)]
        key = "guide" if what == "matrix" else what
        got = read(**{"observed": save("clean.txt", X, Y), key: name} | keys)
        assert not got.warnings
        return got.guide if key == "guide" else getattr(got.data, what)

    return run


def refusal(numbers, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        numbers(*arguments, **keys)
    return str(caught.value)


def arrays(**named):
    np.savez("arrays.npz", **named)
    return "arrays.npz"


def two_sheets():
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("copy")):
        for row in zip(X, Y, strict=True):
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


#: What is read, the file, and which of the message's choices after a colon is the one to take.
CHOICES = {
    "x, y and errors": ("observed", lambda: save("t", X, Y, SD), 0),
    "edges": ("observed", lambda: save("t", 0.9 * X, 1.1 * X, Y, SD), 0),
    "an index": ("observed", lambda: save("t", np.arange(8), X, Y), 0),
    "y before x": ("observed", lambda: save("t", Y, X), 0),
    "two spectra": ("observed", lambda: save("t", X, Y, SD, header="ell cl_gg cl_gi"), 0),
    "a title of two words": ("observed", lambda: save("t", X, Y, header="Shear errors"), 0),
    "y under the name x": ("observed", lambda: save("t", Y, header="x"), 0),
    "arrays of several lengths": ("observed", lambda: arrays(ell=X, cl=Y, z=Z), 0),
    "an array and its mask": ("observed", lambda: arrays(mask=0 * X, data=Y), 0),
    "two sheets": ("observed", two_sheets, 0),
    "a stranger": ("simulations", lambda: save("t", X, MEAN, ROWS.T, header=f"ell theory {SIMS}"), 0),
    "a member's odd name": ("simulations", lambda: save("t", X, ROWS.T, header="ell first s2 s3 s4 s5"), 1),
    "a mean among words": ("simulations", lambda: save("t", ROWS.T, MEAN, header="p q r s t mean"), 0),
    "a title like names": ("simulations", lambda: save("t", ROWS.T, header="all five shear test runs"), 1),
    "parameters first": ("simulations", lambda: save("t", np.arange(10).reshape(5, 2) / 7, ROWS), 0),
    "parameters last": ("simulations", lambda: frame("", [*POINTS, "Om"], range(5), np.c_[ROWS, SD[:5]]), 0),
    "names out of order": ("simulations", lambda: frame("", POINTS[::-1], range(5), ROWS), 0),
    "another array beside": ("simulations", lambda: arrays(ell=X, observed=Y, sims=ROWS), 0),
    "two errors": ("guide", lambda: save("t", X, SD, SD / 2, header="ell err_total err_noise"), 0),
    "the value first": ("matrix", lambda: save("t", MATRIX[I, J], I, J), 0),
    "entries with x": ("matrix", lambda: save("t", I, J, X[I], X[J], MATRIX[I, J]), 0),
    "an unnamed total": ("nz", lambda: save("t", Z, *BINS, [0.2, 0.5, 0.3] @ BINS), 0),
    "unnamed edges": ("nz", lambda: save("t", Z - 0.05, Z, Z + 0.05, *BINS), 0),
    "bins out of order": ("nz", lambda: save("t", Z, *BINS[[0, 2, 1]], header="z bin1 bin10 bin2"), 0),
    "bins named out of order": ("nz", lambda: save("t", Z, *BINS, header="z bin1 bin10 bin2"), 1),
    "lenses beside": ("nz", lambda: save("t", Z, *BINS, BINS[0] ** 2, header="z bin1 bin2 bin3 lens"), 0),
}


@pytest.mark.parametrize("case", CHOICES)
def test_the_choice_that_a_message_offers(numbers, case):
    what, write, which = CHOICES[case]
    name = write()
    offers = re.findall(rf"'(?:{name})?(:[^']+)'", refusal(numbers, what, name))
    assert close(numbers(what, name + offers[which]), CLEAN[what])


def suite(*extras):
    for name, row in [*enumerate(ROWS), *extras]:
        save(f"suite/sim_{name}.txt", X, row)
    return "suite/sim_*.txt"


def long_table(rows, header="sim ell cl"):
    columns = np.repeat(np.arange(5), 8), np.tile(X, 5), ROWS.ravel()
    return save("t", *(column[rows] for column in columns), header=header)


#: What is read, the file, the advice, and the file once that is followed.
EDITS = {
    "name the columns": (
        "observed",
        lambda: save("t", X, Y, SD),
        "'# ell C_ell error'",
        lambda: save("t", X, Y, SD, header="ell C_ell error"),
    ),
    "keep one row": (
        "observed",
        lambda: save_cells("t", ["ell", *X], ["a", *Y], ["b", *SD]),
        "Keep only x and that row",
        lambda: save_cells("t", ["ell", *X], ["a", *Y]),
    ),
    "mark a title": (
        "observed",
        lambda: save_cells("t", ["run", 7], *zip(X, Y, strict=True), ["end", 8], separator=" "),
        "put a # before it",
        lambda: save_cells("t", ["# run", 7], *zip(X, Y, strict=True), ["# end", 8], separator=" "),
    ),
    "name the errors": (
        "guide",
        lambda: save("t", X, Y, SD),
        "'error' if it holds standard deviations",
        lambda: save("t", X, Y, SD, header="ell C_ell error"),
    ),
    "invert": (
        "guide",
        lambda: save("t", X, SD**-2, header="ell inv_var"),
        "under the name 'variance'",
        lambda: save("t", X, SD**2, header="ell variance"),
    ),
    "rename a row": (
        "simulations",
        lambda: frame("", X, ["first", "s2", "s3", "s4", "s5"], ROWS),
        "name it like the others",
        lambda: frame("", X, SIMS.split(), ROWS),
    ),
    "narrow a glob": (
        "simulations",
        lambda: suite(("theory", MEAN)),
        "'sim_*[0-9]*.txt'",
        lambda: "suite/sim_*[0-9]*.txt",
    ),
    "complete a long table": (
        "simulations",
        lambda: long_table(slice(-1)),
        "simulation 4 has 7 rows",
        lambda: long_table(slice(None)),
    ),
    "name a long table": (
        "simulations",
        lambda: long_table(slice(None), ""),
        "'# sim ell C_ell'",
        lambda: long_table(slice(None), "sim ell C_ell"),
    ),
    "name the edges of n(z)": (
        "nz",
        lambda: save("t", Z - 0.05, Z + 0.05, *BINS),
        "'# z_low z_high bin1 bin2'",
        lambda: save("t", Z - 0.05, Z + 0.05, *BINS, header="z_low z_high bin1 bin2 bin3"),
    ),
}


@pytest.mark.parametrize("case", EDITS)
def test_the_edit_that_a_message_asks_for(numbers, case):
    what, before, advice, after = EDITS[case]
    assert advice in refusal(numbers, what, before())
    assert close(numbers(what, after()), CLEAN[what])


def test_unnamed_edges_are_to_be_named_if_no_x_confirms_them(numbers):
    name, y_alone = save("t", 0.9 * X, 1.1 * X, ROWS.T), save("y", Y)
    assert close(numbers("simulations", name), ROWS)
    assert re.search(
        "'ell_min ell_max', or add ':1,3-7'", refusal(numbers, "simulations", name, observed=y_alone)
    )
    for fixed in (f"{name}:1,3-7", save("named", 0.9 * X, 1.1 * X, ROWS.T, header=f"ell_min ell_max {SIMS}")):
        assert close(numbers("simulations", fixed, observed=y_alone), ROWS)


def test_a_header_that_looks_like_data_needs_a_word_in_its_corner(numbers):
    x, rows, keys = X + 0.1, 1e11 * ROWS, {"observed": save("o", X, 1e11 * Y)}
    name = frame("", x[::-1], range(5), rows[:, ::-1])
    assert "write 'index' in it" in refusal(numbers, "simulations", name, **keys)
    assert close(numbers("simulations", frame("index", x[::-1], range(5), rows[:, ::-1]), **keys), rows)


def test_a_falling_x_needs_an_x_to_match_or_sorting(numbers):
    falling, y_alone = save("t", X[::-1], SD[::-1] ** 2, header="ell var"), save("y", Y)
    assert "Give x beside y in data.observed, or sort" in refusal(numbers, "guide", falling, observed=y_alone)
    assert close(numbers("guide", falling), SD**2)
    assert close(numbers("guide", save("t", X, SD**2, header="ell var"), observed=y_alone), SD**2)


def test_an_observation_in_another_order_than_the_rest_is_to_be_sorted(numbers):
    falling = save("o", X[::-1], Y[::-1], header="ell cl")
    for name in (save("labelled", X, ROWS.T), save("bare", ROWS)):
        assert "Sort the observation by x" in refusal(numbers, "simulations", name, observed=falling)
        assert close(numbers("simulations", name), ROWS)


def test_a_square_array_is_read_alone_and_with_the_setting(numbers):
    keys = {"observed": save("o", X[:5], Y[:5])}
    name = arrays(ell=X[:5], cls=ROWS[:, :5])
    assert "':cls'" in refusal(numbers, "simulations", name, **keys)
    assert "simulations_in" in refusal(numbers, "simulations", f"{name}:cls", **keys)
    assert close(numbers("simulations", f"{name}:cls", simulations_in="rows", **keys), ROWS[:, :5])


def test_bins_in_the_order_of_the_alphabet_are_to_be_numbered():
    for names, warned in ((["low", "mid", "high"], True), (["1_low", "2_mid", "3_high"], False)):
        for name, density in zip(names, BINS, strict=True):
            save(f"{warned}/{name}.txt", Z, density)
        ref = InputFile.find("survey.nz", f"{warned}/*.txt", Path())
        assert close(read_redshifts(ref).density, BINS) != warned
        assert ("Number the files" in ref.notes[-1].text) == warned
