"""Files as people save them, each read as the clean one."""

from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from astropy.table import MaskedColumn, Table

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.readers.covariance import read_covariance
from cmabc_hpc.inputs.surveys.redshifts import read_redshifts
from cmabc_hpc.inputs.table.column_roles import role_of, roles_of
from cmabc_hpc.inputs.table.points import Points
from table_support import BINS, MATRIX, ROWS, SD, SIMS, X, Y, Z, close, frame, save, save_cells

SHUFFLED = [3, 0, 7, 1, 5, 2, 6, 4]
I, J = np.indices((8, 8)).reshape(2, -1)  # noqa: E741


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("axis", r"ell|L_EFF|$\ell$|ℓ|log10(ell)|ell_mean|theta [arcmin]|bin_centre|Z_MID|multipoles"),  # noqa: RUF001
        ("edge", "ell_min|lmax|ellLow|Z_HIGH|ANGLEMIN|bin_left|delta_ell|nmodes|ell_err"),
        ("index", "bin|seed|Unnamed: 0|sim_id|realisation|ell_bin|band"),
        ("value", r"C_ell|Cl|cls|$C_\ell^{EE}$|D_l|C_ell_BB|l(l+1)Cl/2pi|n(z)|xi_plus|P(k)"),
        ("error", "err|yerr|C_ell_err|dCl|delta_C_ell|sigma_cl|std|stddev|variance|sigma^2|dy|Errors"),
        ("summary", "mean|cl_avg|Median|total|n_tot|all|min|75%"),
        ("unknown", "theory|Omega_m|sim_1|kappa|flux"),
    ],
)
def test_the_vocabulary(role, names):
    assert {name: role_of(name) for name in names.split("|")} == dict.fromkeys(names.split("|"), role)


def test_a_series_keeps_its_role_only_beside_a_plainer_one():
    assert roles_of(["Var1", "Var2", "mean"]) == ["member", "member", "summary"]
    assert roles_of(["s1", "err1", "s2", "err2"]) == ["member", "error", "member", "error"]
    assert roles_of(["s1", "s2", "p16", "p84"]) == ["member", "member", "summary", "summary"]
    assert roles_of(["p4", "p5"]) == ["member", "member"]
    assert roles_of(["ell", "cl", "ell.1", "cl.1", "ell.2", "cl.2"]) == ["axis", "member"] * 3


def by_astropy(name, **options):
    Table({"ell": X, "C_ell": Y, "error": SD}, units={"C_ell": "sr"}).write(name, **options)
    return name


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


def arrays(**named):
    np.savez("arrays.npz", **named)
    return "arrays.npz"


SHEET = [["Shear spectrum"], [], [None, "ell", "C_ell"], *([None, x, y] for x, y in zip(X, Y, strict=True))]
OBSERVATIONS = {
    "edges": lambda: save("o.txt", 0.9 * X, 1.1 * X, Y, SD, header="ell_min ell_max C_ell error"),
    "a component's name": lambda: save("o.txt", X, Y, SD, header="ell C_ell_EE sigma"),
    "B modes and theory": lambda: save("o.txt", X, SD, Y, 2 * Y, header="ell cl_bb cl_ee cl_theory"),
    "units in the header": lambda: save("o.txt", X, Y, SD, header="Columns: ell C_ell [sr] error [sr]"),
    "numbers in the header": lambda: save("o.txt", X, Y, SD, header="(1) ell (2) C_ell (3) error"),
    "an x of no known name": lambda: save("o.txt", X, Y, SD, header="nu peaks err"),
    "a variance as the statistic": lambda: save("o.txt", X, Y, header="theta variance"),
    "a remark": lambda: save("o.txt", X, Y, header="mean spectrum, no errors"),
    "pairs of bins": lambda: save("o.txt", X**0, X**0, X, Y, header="bin1 bin2 theta xip"),
    "pandas with spaces": lambda: frame("", ["ell", "C_ell"], range(8), np.c_[X, Y], " "),
    "a pandas series": lambda: frame("", [0], X, Y[:, None]),
    "R": lambda: save_cells("o", ['"ell" "cl"'], *([f'"{i + 1}" {X[i]} {Y[i]}'] for i in range(8))),
    "named rows": lambda: save_cells("o.csv", ["error", *SD], ["C_ell", *Y], ["ell", *X]),
    "arrays": lambda: arrays(ell=X, cl=Y, cov=MATRIX, nside=64),
    "ECSV": lambda: by_astropy("o.ecsv"),
    "IPAC": lambda: by_astropy("o.tbl", format="ascii.ipac"),
    "astropy's HDF5": lambda: by_astropy("o.h5", path="data", serialize_meta=True),
    "a workbook": lambda: workbook(notes=[["Version", 2]], spectrum=SHEET),
    "y chosen before x": lambda: save("o.txt", X, Y, header="ell cl") + ":cl,ell",
}


@pytest.mark.parametrize("way", OBSERVATIONS)
def test_observations(read, way):
    got = read(observed=OBSERVATIONS[way]())
    assert close(got.data.observed, Y) and close(got.data.x, X) and not got.warnings


def suite(*extras):
    for name, row in [*zip([1, 2, 3, 10, 20], ROWS, strict=True), *extras]:
        save(f"suite/sim_{name}.txt", X, row, header="ell C_ell")
    return "suite/sim_*.txt"


def long_table(order):
    columns = np.repeat(np.arange(5), 8), np.tile(X, 5), ROWS.ravel()
    return save("long.txt", *(column[order] for column in columns), header="sim ell C_ell")


AVERAGE, SCATTER = ROWS.mean(axis=0), ROWS.std(axis=0)
WITH_SUMMARIES = np.vstack([ROWS, AVERAGE, SCATTER])
SIMULATIONS = {
    "a mean": lambda: save("s.txt", X, ROWS.T, AVERAGE, header=f"ell {SIMS} mean"),
    "a mean, with pandas's numbers": lambda: frame("ell", [*range(5), "mean"], X, WITH_SUMMARIES[:6].T),
    "summary rows": lambda: frame(
        "", [f"b{i}" for i in range(8)], [*SIMS.split(), "mean", "std"], WITH_SUMMARIES
    ),
    "summary rows in an index": lambda: frame("", X, [*range(5), "mean", "25%"], WITH_SUMMARIES),
    "summary files": lambda: suite(("mean", AVERAGE), ("std", SCATTER)),
    "bin numbers": lambda: save("s.txt", np.arange(8), X, ROWS.T, header=f"bin ell {SIMS}"),
    "unnamed bin numbers": lambda: save("s.txt", np.arange(8), X, ROWS.T),
    "edges": lambda: save("s.txt", 0.8 * X, 1.1 * X, ROWS.T, header=f"ell_lo ell_hi {SIMS}"),
    "errors of each": lambda: save("s.txt", X, ROWS.T, SD, SD, header=f"ell {SIMS} err1 err2"),
    "seeds": lambda: frame("seed", range(8), [7, 1001, 52, 9, 30], ROWS),
    "multipoles above": lambda: frame("", X, range(5), ROWS),
    "multipoles above, with spaces": lambda: frame("", X, range(5), ROWS, " "),
    "a long table": lambda: long_table(slice(None)),
    "a long table by multipole": lambda: long_table(np.arange(40).reshape(5, 8).T.ravel()),
    "arrays": lambda: arrays(ell=X, cls=ROWS, mean=AVERAGE),
    "an array each": lambda: arrays(**{f"run{10**i}": row for i, row in enumerate(ROWS)}),
    "a title that says mean": lambda: save("s.txt", ROWS.T, header="mean spectra of five runs"),
    "one commented out": lambda: save("s.txt", ROWS, header=" ".join(map(str, Y))),
}


@pytest.mark.parametrize("way", SIMULATIONS)
@pytest.mark.parametrize("columns", ["1,2", "2"])
def test_simulations(read, way, columns):
    got = read(observed=save("o.txt", X, Y) + f":{columns}", simulations=SIMULATIONS[way]())
    assert close(got.data.simulations, ROWS) and not got.warnings


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("x", [X, X + 0.25])
def test_a_line_of_x_is_no_simulation_even_among_few(read, count, x):
    name = save_cells("s.csv", x, *ROWS[:count])
    assert close(read(observed=save("y.txt", Y), simulations=name).data.simulations, ROWS[:count])


def test_points_are_matched_by_x_whether_cut_or_not(read):
    keys = {"observed": save("o.txt", X, Y), "guide": save("g.txt", X[SHUFFLED], SD[SHUFFLED] ** 2)}
    for name in (
        save("columns.txt", X[SHUFFLED], ROWS.T[SHUFFLED], header=f"ell {SIMS}"),
        frame("run", [f"ell_{x:g}" for x in X[SHUFFLED]], range(5), ROWS[:, SHUFFLED]),
        long_table((8 * np.arange(5)[:, None] + [np.roll(SHUFFLED, i) for i in range(5)]).ravel()),
    ):
        for cuts, kept in (({}, slice(None)), ({"x_min": 200}, slice(2, None))):
            got = read(simulations=name, **keys, **cuts)
            assert close(got.data.simulations, ROWS[:, kept]) and close(got.guide, SD[kept] ** 2), name


def test_points_are_named_even_if_the_last_column_is_not(read):
    name = save_cells("s.csv", [*(f"b{8 - i}" for i in range(8)), ""], *([*row, "ok"] for row in ROWS))
    with pytest.raises(InputError, match="'b8' comes before 'b7'"):
        read(simulations=name)


def test_thousands_typed_into_a_sheet_are_refused(read):
    with pytest.raises(InputError, match=r"line 2: the point of '1\.100'"):
        read(observed=workbook(spectrum=[[750, 0.5], ["1.100", 0.25]]))


def test_a_repeated_x_is_never_guessed(read):
    observed = save("o.txt", np.tile(X[:4], 2), Y)
    with pytest.raises(InputError, match="since x repeats, the same order"):
        read(observed=observed, simulations=save("s.txt", np.repeat(X[:4], 2), ROWS.T, header=f"ell {SIMS}"))


def cosmocov():
    i, j = I[I // 4 <= J // 4], J[I // 4 <= J // 4]
    return save("g.txt", i, j, X[i], X[j], *[0 * i] * 4, 0.75 * MATRIX[i, j], 0.25 * MATRIX[i, j])


BANDED = MATRIX * (np.abs(I - J) < 2).reshape(8, 8)
GUIDES = {
    "falling x": (lambda: save("g.txt", X[::-1], SD[::-1] ** 2, header="ell variance"), SD**2),
    "falling x, not chosen": (lambda: save("g.txt", X[::-1], SD[::-1], header="ell err") + ":err", SD**2),
    "errors": (lambda: save("g.txt", X, SD, header="ell C_ell_err"), SD**2),
    "the observation's errors": (lambda: save("g.txt", X, Y, SD, header="ell C_ell error"), SD**2),
    "a root": (lambda: save("g.txt", X, SD, header="ell sqrt(diag(cov))"), SD**2),
    "a remark on errors": (lambda: save("g.txt", SD**2, header="A rough guide to the errors"), SD**2),
    "errors that are squared": (lambda: save("g.txt", SD**2, header="errors (squared)"), SD**2),
    "a falling x of no known name": (lambda: save("g.txt", X[::-1], SD[::-1], header="nu err"), SD**2),
    "an array of errors": (lambda: arrays(sigma=SD), SD**2),
    "bin numbers": (lambda: save("g.txt", np.arange(8), SD**2), SD**2),
    "CosmoCov": (cosmocov, MATRIX),
    "a diagonal as entries": (lambda: save("g.txt", np.arange(8), np.arange(8), SD**2), SD**2),
    "sparse entries": (
        lambda: save("g.txt", np.argwhere(np.triu(BANDED)), BANDED[np.triu(BANDED) > 0]),
        BANDED,
    ),
    "pandas": (lambda: frame("", X, X, MATRIX), MATRIX),
    "pandas, sorted on one side": (lambda: frame("", X[SHUFFLED], X[::-1], MATRIX[::-1, SHUFFLED]), MATRIX),
    "x on both sides": (lambda: save("g.txt", np.r_[0, X], np.vstack([X, MATRIX])), MATRIX),
    "arrays": (lambda: arrays(ell=X, cl=Y, cov=MATRIX), MATRIX),
}


@pytest.mark.parametrize("way", GUIDES)
def test_covariances(read, way):
    write, expected = GUIDES[way]
    got = read(observed=save("o.txt", X, Y), guide=write())
    assert close(got.guide, expected) and not got.warnings


def test_a_covariance_at_other_centres_is_read_with_a_warning(read):
    got = read(observed=save("o.txt", X, Y), guide=save("g.txt", 1.05 * X, SD**2))
    assert close(got.guide, SD**2) and "x = 1680 at point 8" in got.warnings[0]


def test_a_priors_covariance_goes_by_the_names_of_its_parameters():
    names, order = ["dz_1", "dz_2", "A"], [2, 0, 1]
    saved, matrix = [names[i] for i in order], MATRIX[np.ix_(order, order)]
    for name in (frame("", saved, saved, matrix), save("c.txt", matrix, header=" ".join(saved))):
        assert close(
            read_covariance(InputFile.find("key", name, Path()), Points(3), names=names).values,
            MATRIX[:3, :3],
        )


def bin_files(*names):
    for name, density in zip(names, [*BINS, BINS.sum(axis=0)], strict=False):
        save(f"nz/nz_{name}.txt", Z, density)
    return "nz/nz_*.txt"


REDSHIFTS = {
    "decimals in names": lambda: bin_files("0.2_0.43", "0.43_0.9", "0.9_1.3"),
    "counters in names": lambda: bin_files("1.8", "1.9", "1.10"),
    "a file of the total": lambda: bin_files(1, 2, 3, "total"),
    "a total": lambda: save("nz.txt", Z, *BINS, BINS.sum(axis=0), header="z bin1 bin2 bin3 total"),
    "errors": lambda: save("nz.txt", Z, *BINS, *BINS / 9, header="z n1 n2 n3 n1_err n2_err n3_err"),
    "words for bins": lambda: save("nz.txt", Z, *BINS, header="z low mid high"),
    "row numbers": lambda: save("nz.txt", np.arange(20), Z, *BINS),
    "falling z": lambda: save("nz.txt", Z[::-1], *BINS[:, ::-1], header="z b1 b2 b3"),
    "arrays": lambda: arrays(z=Z, nz=BINS),
}


@pytest.mark.parametrize("way", REDSHIFTS)
def test_redshift_distributions(way):
    ref = InputFile.find("survey.nz", REDSHIFTS[way](), Path())
    found = read_redshifts(ref)
    assert close(found.z, Z) and close(found.density, BINS)
    (line,) = map(str, ref.notes)
    assert line.index("(0.31)") < line.index("(0.60)") < line.index("(1.00)")


def test_an_error_is_no_second_bin():
    name = save("nz.txt", Z, BINS[0], BINS[0] / 9, header="z n error")
    assert close(read_redshifts(InputFile.find("survey.nz", name, Path())).density, BINS[:1])


def test_each_file_gets_a_line_and_names_the_axes(read):
    got = read(
        observed=save("o.txt", np.log10(X), Y, SD, header="log10(ell) C_ell error"),
        x_scale="log10",
        simulations=SIMULATIONS["a mean"](),
        guide=save("g.txt", X[::-1], SD[::-1], header="ell sigma"),
    )
    assert sorted(got.lines) == [
        "g.txt (covariance.guide): read 8 standard deviations from column 2 ('sigma'), and squared them, with ell "
        "from 1600 to 100, put in the data's order.",
        "o.txt (data.observed): read 8 points from column 2 ('C_ell'), with log10(ell) from 2 to 3.20412; left out "
        "error (error).",
        "s.txt (covariance.simulations): read 5 simulations of 8 points, one a column, from 's1' to 's5', with ell "
        "from 100 to 1600; left out mean (summary).",
    ]
    assert got.data.labels.axis_names("x", "y") == ("ell", "C_ell")
    assert got.data.labels.axis_names("ell", "band power") == ("ell", "band power")


def test_bin_numbers_are_no_multipoles(read):
    name = save("o.txt", np.arange(1, 9), Y, header="bin C_ell")
    assert read("quadratic", observed=name).data.x is None
    assert close(read(observed=name, simulations=SIMULATIONS["a mean"]()).data.simulations, ROWS)


@pytest.mark.parametrize("name", ["o.ecsv", "o.tbl", "o.h5"])
def test_a_masked_value_is_refused(read, name):
    options = {"o.tbl": {"format": "ascii.ipac"}, "o.h5": {"path": "data", "serialize_meta": True}}
    Table({"ell": X, "cl": MaskedColumn(Y, mask=X == 220)}).write(name, **options.get(name, {}))
    with pytest.raises(InputError, match="row 3, column 2: nan"):
        read(observed=name)


def test_holes_in_hdf5_are_refused_by_their_place(read):
    layout = h5py.VirtualLayout(ROWS.shape, float)
    for index, row in enumerate(ROWS):
        with h5py.File(f"part{index}.h5", "w") as file:
            file["cl"] = row
        layout[index] = h5py.VirtualSource(f"part{index}.h5", "cl", (8,))
    with h5py.File("s.h5", "w") as file:
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("rows", ROWS.shape, float, chunks=(1, 8))[:4] = ROWS[:4]
        file.create_dataset("corner", ROWS.shape, float, chunks=(4, 4))[:4] = ROWS[:4]
        file["corner"][4, :4] = ROWS[4, :4]
        file.create_dataset("marked", ROWS.shape, float, fillvalue=-1)[1:] = ROWS[1:]
        blocks = file.create_dataset("blocks", (8, 8), float, chunks=(4, 4))
        blocks[:4, :4], blocks[4:, 4:] = MATRIX[:4, :4], MATRIX[4:, 4:]
    Path("part2.h5").rename("away.h5")
    for name, place in {
        "virtual": "row 3",
        "rows": "row 5",
        "corner": "row 5, column 5",
        "marked": "row 1",
    }.items():
        with pytest.raises(InputError, match=f"{place} of '/{name}' holds only HDF5's fill value"):
            read(simulations=f"s.h5:{name}")
    Path("away.h5").rename("part2.h5")
    got = read(observed=save("o.txt", Y), simulations="s.h5:virtual", guide="s.h5:blocks")
    assert close(got.data.simulations, ROWS) and close(got.guide, MATRIX * (I // 4 == J // 4).reshape(8, 8))
