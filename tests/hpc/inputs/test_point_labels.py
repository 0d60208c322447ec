"""A point is known by its statistic, its bins and its x, in every file."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import tomography_support as xi
from cmabc_hpc.app.assemble import build_problem, prepare_problem
from cmabc_hpc.app.notebook.single_run import solve
from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.load import covariance_for, load_data
from cmabc_hpc.inputs.surveys.binning import make_binning
from cmabc_hpc.methods import method_module
from cmabc_hpc.parallel.serial import SerialPool
from table_support import save, save_cells
from tomography_support import POINTS, SIZE, THETA

RNG = np.random.default_rng(5)
Y, *_ROWS = 1e-5 * (1 + 0.1 * RNG.normal(size=(5, SIZE)))
ROWS = np.array(_ROWS)
MATRIX = 1e-12 * np.cov(RNG.normal(size=(SIZE, 3 * SIZE)))


class Writer:
    """Saves vectors under their labels, in an order, a spelling and a format that `rng` picks."""

    def __init__(self, rng, stem, is_usual=True):
        self.rng, self.stem, self.is_usual = rng, stem, is_usual
        self.base = rng.integers(2)
        self.spelling = self.pick([("xip", "xim"), ("xi_plus", "xi_minus"), ("xi+", "xi-"), ("xiP", "xiM")])
        self.bins = self.pick([("bin1", "bin2"), ("tomo_i", "tomo_j"), ("ZBIN_A", "ZBIN_B"), ("i", "j")])
        self.bins = self.bins[:: self.pick([1, -1])]
        self.order = self.pick([*xi.ORDERS, None, None])
        self.rows = xi.rows_in(self.order) if self.order else rng.permutation(SIZE).tolist()

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def statistic(self, row):
        return self.spelling[POINTS[row][0] == "xim"]

    def labels(self, rows):
        _, first, second, theta = map(np.array, zip(*(POINTS[row] for row in rows), strict=True))
        columns = {self.bins[0]: first + self.base, self.bins[1]: second + self.base}
        if self.rng.random() < 0.2:
            columns = {
                "pair": [f"{a + self.base}-{b + self.base}" for a, b in zip(first, second, strict=True)]
            }
        # Without its statistic, a point can be told only where xi+ comes before xi-, also in the data.
        if self.order in (None, "xim-xip-pair") or not self.is_usual or self.rng.random() < 0.7:
            columns = {"statistic": [self.statistic(row) for row in rows]} | columns
        return columns | {"theta": theta}

    def table(self, columns, stem=None):
        suffix, options = self.pick(
            [
                ("txt", {"format": "ascii.commented_header"}),
                ("csv", {"format": "ascii.csv"}),
                ("ecsv", {}),
                ("fits", {}),
                ("h5", {"path": "table"}),
            ]
        )
        Table(columns).write(name := f"{stem or self.stem}.{suffix}", overwrite=True, **options)
        return name

    def wide(self, values):
        """A column for each statistic and pair. Also returns the points' order."""
        starts = [row for row in self.rows if row % 4 == 0]
        columns = {"theta": THETA}
        for row in starts:
            name = f"{self.statistic(row)}_{POINTS[row][1] + self.base}_{POINTS[row][2] + self.base}"
            columns[name] = values[row : row + 4]
        return columns, [row + step for row in starts for step in range(4)]

    def stated(self, values):
        np.save(f"{self.stem}.npy", values)
        return f"{self.stem}.npy:order={self.order}"

    def observation(self):
        """Also returns the order that a file without labels must then have."""
        way = self.pick(["long", "long", "wide", "sacc", "stated" if self.order else "long"])
        if way == "wide":
            columns, rows = self.wide(Y)
            return self.table(columns), rows
        if way == "sacc":
            return xi.save_sacc("observed.sacc", Y, self.rows), self.rows
        if way == "stated":
            return self.stated(Y[self.rows]), self.rows
        return self.table(self.labels(self.rows) | {"xi": Y[self.rows]}), self.rows

    def simulations(self, as_observed):
        rows = self.rows
        way = self.pick(
            ["columns", "long", "files", "survey", "header", "bare", "stated" if self.order else "long"]
        )
        if way == "columns":
            return self.table(self.labels(rows) | {f"sim_{k}": row[rows] for k, row in enumerate(ROWS)})
        if way == "long":
            numbers = {"seed": np.repeat(np.arange(len(ROWS)) + 100, SIZE)}
            return self.table(numbers | self.labels(rows * len(ROWS)) | {"xi": ROWS[:, rows].ravel()})
        if way == "header":
            names = [f"{self.statistic(r)}_{POINTS[r][1]}_{POINTS[r][2]}_{POINTS[r][3]:.4f}" for r in rows]
            return save_cells(f"{self.stem}.csv", names, *ROWS[:, rows].tolist())
        if way == "stated":
            return self.stated(ROWS[:, rows])
        if way == "bare":
            return save(f"{self.stem}.txt", ROWS[:, as_observed])
        write = self.pick([xi.save_sacc, xi.save_twopoint])
        for number, values in enumerate(ROWS):
            self.rows = self.rng.permutation(SIZE).tolist()
            if way == "survey":
                write(f"{self.stem}_{number}.fits", values, self.rows)
            else:
                self.table(self.wide(values)[0], f"{self.stem}_{number}")
        return f"{self.stem}_?.*" if way == "survey" else self.same_suffix()

    def same_suffix(self):
        for number, path in enumerate(sorted(Path().glob(f"{self.stem}_?.*"))):
            path.rename(f"{self.stem}_{number}")
        return f"{self.stem}_?"

    def covariance(self, as_observed):
        rows = self.rows
        way = self.pick(["beside", "both", "survey", "bare", "stated" if self.order else "beside"])
        matrix = MATRIX[np.ix_(rows, rows)]
        if way == "beside":
            return self.table(self.labels(rows) | {f"c{k}": column for k, column in enumerate(matrix)})
        if way == "both":
            names = [f"{self.statistic(r)}_{a + 1}_{b + 1}_{x:.4f}" for r, (_, a, b, x) in enumerate(POINTS)]
            above = self.rng.permutation(SIZE)
            lines = ([names[row], *MATRIX[row, above].tolist()] for row in rows)
            return save_cells(f"{self.stem}.csv", ["", *(names[row] for row in above)], *lines)
        if way == "survey":
            return self.pick([xi.save_sacc, xi.save_twopoint])(f"{self.stem}.fits", Y, rows, MATRIX)
        if way == "stated":
            return self.stated(matrix)
        return save(f"{self.stem}.txt", MATRIX[np.ix_(as_observed, as_observed)])


def random_files(seed):
    rng = np.random.default_rng(seed)
    observed, rows = (first := Writer(rng, "observed")).observation()
    is_usual = first.order not in (None, "xim-xip-pair")
    simulations, guide = (
        Writer(rng, "mock", is_usual).simulations(rows),
        Writer(rng, "covariance", is_usual).covariance(rows),
    )
    cuts = {"xim": [10, 200], "xip 1-2": "drop"} if rng.random() < 0.5 else None
    return {"observed": observed, "simulations": simulations, "guide": guide, "cuts": cuts}


@pytest.mark.parametrize(
    "seed", [*range(20), *(pytest.param(s, marks=pytest.mark.slow) for s in range(20, 150))]
)
def test_random_orders_and_formats_give_the_same_numbers(seed):
    files = random_files(seed)
    found = xi.problem(**files)
    rows = xi.default_rows(found)
    assert len(set(rows)) == (SIZE - 10 if files["cuts"] else SIZE)
    assert np.allclose(found.data.observed, Y[rows], rtol=1e-12, atol=0)
    assert np.allclose(found.data.simulations, ROWS[:, rows], rtol=1e-12, atol=0)
    assert np.allclose(found.guide.values, MATRIX[np.ix_(rows, rows)], rtol=1e-9, atol=0)


def labelled(name, rows, *columns, header="statistic bin1 bin2 theta xi", scale=1):
    cells = [[*POINTS[row][:3], POINTS[row][3] * scale, *(column[row] for column in columns)] for row in rows]
    return save_cells(name, header.split(), *cells)


SIMS = "statistic bin1 bin2 theta s1 s2 s3 s4"


def test_labels_count_also_when_other_columns_are_picked():
    rows = xi.rows_in("statistic-bin2-bin1-x")
    name = labelled("xi.csv", rows, 2 * Y, Y, header="statistic bin1 bin2 theta raw corrected")
    found = xi.problem(f"{name}:theta,corrected")
    assert xi.default_rows(found) == rows and np.array_equal(found.data.observed, Y[rows])


def test_an_observation_that_was_cut_finds_its_points_in_whole_files():
    rows = [row for row in range(SIZE) if row % 4 and POINTS[row][1:3] != (0, 1)]
    whole = labelled("sims.csv", range(SIZE)[::-1], *ROWS, header=SIMS, scale=1.01)
    assert np.array_equal(
        xi.problem(labelled("xi.csv", rows, Y), simulations=whole).data.simulations, ROWS[:, rows]
    )


@pytest.mark.parametrize(
    ("rows", "scale", "message"),
    [
        ([row for row in range(SIZE) if POINTS[row][:3] != ("xim", 0, 2)], 1, "points of xim 1-3"),
        (range(SIZE // 2), 1, "points of xim 1-1"),
        (range(SIZE), 1.1, "points of xip 1-1"),
        ([0, *range(SIZE)], 1, "points of xip 1-1"),
    ],
)
def test_simulations_that_lack_a_point_are_refused(rows, scale, message):
    with pytest.raises(InputError, match=message):
        xi.problem(
            labelled("xi.csv", range(SIZE), Y),
            simulations=labelled("s.csv", rows, *ROWS, header=SIMS, scale=scale),
        )


def test_tracers_go_by_name_and_other_names_need_as_many_bins():
    rows = [row for row in range(SIZE) if POINTS[row][1]]
    observed = xi.save_sacc("observed.sacc", Y, rows)
    for number, values in enumerate(ROWS):
        xi.save_sacc(f"mock_{number}.sacc", values, range(SIZE))
    keys = {"data": {"observed": observed}, "survey": {"area": 100, "density": 6, "sigma_eps": 0.38}}
    found = build_problem(xi.study(**keys, simulations="mock_*.sacc"))
    assert np.array_equal(found.data.simulations, ROWS[:, rows])
    with pytest.raises(InputError, match="has 3 redshift bins, and the data have 2"):
        build_problem(xi.study(**keys, simulations=labelled("s.csv", range(SIZE), *ROWS, header=SIMS)))


@pytest.mark.parametrize("kind", ["twopoint", "table", "stated"])
def test_without_an_observation_the_simulations_say_what_the_points_are(kind):
    rows = xi.rows_in("statistic-gap-bin1-x")
    for number, values in enumerate(ROWS):
        xi.save_twopoint(f"mock_{number}.fits", values, rows)
    names = {"twopoint": "mock_*.fits", "table": labelled("s.csv", rows, *ROWS, header=SIMS)}
    names["stated"] = save("s.txt", ROWS[:, rows]) + ":order=statistic-gap"
    found = xi.problem(cuts={"xim": [10, 200]}, simulations=names[kind])
    assert found.data.observed is None and len(found.model.x) == SIZE - 6
    assert np.array_equal(found.data.simulations, ROWS[:, xi.default_rows(found)])


def test_a_table_without_a_header_is_read_as_its_refusal_advises():
    name = save("xipm.dat", np.tile(THETA, 2), *Y.reshape(2, 6, 4).transpose(1, 0, 2).reshape(6, 8))
    with pytest.raises(InputError, match="add ':order=pair'"):
        xi.problem(name)
    found = xi.problem(f"{name}:order=pair")
    assert np.array_equal(found.data.observed, Y[xi.default_rows(found)])
    with pytest.raises(InputError, match="Did you mean 'statistic'"):
        xi.problem(f"{name}:order=pair-statistics")
    with pytest.raises(InputError, match="two values for xip 1-1"):
        xi.problem(f"{name}:order=x")


def test_cosmocov_entries_go_by_their_bins():
    rows = xi.rows_in("statistic-bin2-bin1-x")
    entries = [
        [i, j, 1e-3, 1e-3, *POINTS[a][1:3], *POINTS[b][1:3], MATRIX[a, b], 0]
        for i, a in enumerate(rows)
        for j, b in enumerate(rows)
    ]
    np.savetxt("cosmocov.txt", entries)
    assert np.allclose(xi.problem(save("y.txt", Y), guide="cosmocov.txt").guide.values, MATRIX, atol=0)


def test_errors_beside_each_statistic_are_a_guide():
    columns = [THETA, Y[:4], Y[24:28], 0.1 * Y[24:28], 0.1 * Y[:4], 1e6 * THETA]
    name = save("gg.out", *columns, header="r_nom xip xim sigma_xim sigma_xip npairs")
    found = build_problem(xi.study({"observed": name}, {"area": 100}, guide=name))
    assert np.allclose(found.guide.values, (0.1 * found.data.observed) ** 2, atol=0)
    only = build_problem(xi.study({"observed": name, "statistics": ["xim"]}, {"area": 100}, guide=name))
    assert np.array_equal(only.data.observed, Y[24:28]) and np.allclose(
        only.guide.values, found.guide.values[4:], atol=0
    )


ELL = np.array([100.0, 200, 400, 800])
SPECTRA = {pair: 1e-9 * (1 + index + RNG.random(4)) for index, pair in enumerate(xi.PAIRS)}


def spectra(observed, survey=(), **covariance):
    tables = {"model": {"kind": "lensing"}, "parameters": xi.PARAMETERS, "study": {"n_s": 2}}
    tables |= {
        "data": {"observed": observed},
        "survey": {"bins": 3, **dict(survey)},
        "covariance": covariance,
    }
    return build_problem(study_from_table(tables))


def full_square():
    cells = [
        (ell, a, b, SPECTRA[min(a, b), max(a, b)][k])
        for k, ell in enumerate(ELL)
        for a, b in np.ndindex(3, 3)
    ]
    return save("cl.txt", np.array(cells), header="ell tomo_i tomo_j Cell_kappakappa")


def extensions():
    units = [
        fits.BinTableHDU(Table({"ELL": ELL, "CL": SPECTRA[a, b]}), name=f"CL_{b}_{a}")
        for a, b in xi.PAIRS[::-1]
    ]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("cl.fits")
    return "cl.fits"


def arrays():
    np.savez("cl.npz", ell=ELL, **{f"cl_{b + 1}{a + 1}": row for (a, b), row in SPECTRA.items()})
    return "cl.npz"


def autos():
    return save(
        "cl.txt", ELL, *(SPECTRA[a, a] for a in (2, 0, 1)), header="ell kappa_3_3 kappa_1_1 kappa_2_2"
    )


@pytest.mark.parametrize("survey", [{}, {"bands": True, "ell": [70, 140, 280, 560, 1120]}])
@pytest.mark.parametrize("write", [full_square, extensions, arrays, autos])
def test_tables_of_spectra_give_the_model_their_pairs(write, survey):
    plain = spectra(save("plain.txt", np.tile(ELL, 6), np.concatenate(list(SPECTRA.values()))), survey)
    found = spectra(write(), survey)
    binning = make_binning(found.study.survey, found.data, 3)
    rows = [
        4 * xi.PAIRS.index(tuple(pair)) + band
        for pair, band in zip(binning.pairs.tolist(), binning.band, strict=True)
    ]
    assert len(set(rows)) == len(rows) == (12 if write is autos else 24)
    assert np.array_equal(found.data.observed, plain.data.observed[rows])
    assert np.array_equal(binning.ell, make_binning(plain.study.survey, plain.data, 3).ell)


@pytest.mark.parametrize("has_x", [True, False])
def test_a_bare_observation_runs_in_the_default_order(has_x):
    y = np.concatenate(list(SPECTRA.values()))
    observed = save("y.txt", np.tile(ELL, 6), y) if has_x else save("y.txt", y)
    mocks = y * (1 + 0.1 * np.random.default_rng(1).normal(size=(3, 24)))
    columns = np.column_stack([np.repeat(xi.PAIRS, 4, axis=0), np.tile(ELL, 6), *mocks])
    name = save("s.txt", columns[::-1], header="bin1 bin2 ell s1 s2 s3")
    assert np.array_equal(spectra(observed, {"ell": ELL.tolist()}, simulations=name).data.simulations, mocks)


def test_two_values_for_one_point_are_refused():
    cells = np.loadtxt(full_square())
    cells[3, 3] *= 2
    with pytest.raises(InputError, match="two values for 2-1 at x = 100"):
        spectra(save("cl.txt", cells, header="ell tomo_i tomo_j cl"))


def test_statistics_without_a_name_are_not_guessed():
    observed = labelled("xi.csv", xi.rows_in("xim-xip-pair"), Y)
    cells = [[*POINTS[row][1:], *ROWS[:, row]] for row in xi.rows_in("statistic-bin2-bin1-x")]
    with pytest.raises(InputError, match="Add a column 'statistic'"):
        xi.problem(observed, simulations=save_cells("s.csv", SIMS.split()[1:], *cells))


@pytest.mark.parametrize("tracers", [False, True])
def test_lenses_come_first_and_are_never_mirrored(tracers):
    points = [("gammat", lens, source, x) for lens in (1, 0) for source in (2, 0, 1) for x in THETA]
    points += [("wtheta", lens, lens, x) for lens in (0, 1) for x in THETA] + POINTS[:24]
    values = 1e-4 * (1 + 0.1 * np.random.default_rng(2).normal(size=(len(points), 4)))

    def cells(name, a, b, x):
        kinds = {"gammat": ("lens", "src"), "wtheta": ("lens", "lens"), "xip": ("src", "src")}[name]
        return [name, f"{kinds[1]}{b}", f"{kinds[0]}{a}", x] if tracers else [name, a + 1, b + 1, x]

    header = ["type", *(["tracer_0", "tracer_1"] if tracers else ["bin1", "bin2"]), "theta"]
    lines = [[*cells(*point), *row] for point, row in zip(points, values.tolist(), strict=True)]
    observed = save_cells("y.csv", [*header, "y"], *(line[:5] for line in lines))
    mocks = save_cells("s.csv", [*header, "s1", "s2", "s3"], *(line[:4] + line[5:] for line in lines[::-1]))
    data = load_data(
        xi.study({"observed": observed, "statistics": ["xip", "gammat", "wtheta"]}, simulations=mocks)
    )
    assert np.array_equal(data.simulations, values[:, 1:].T)
    assert data.layout.ordered_pairs.tolist() == [list(point[1:3]) for point in points]


def test_twopoint_mocks_find_the_points_of_the_same_data_in_sacc(public_data):
    folder = public_data / "des_y1_3x2pt"
    with fits.open(folder / "twopoint.fits") as units:
        for number in range(2):
            for unit in (unit for unit in units if unit.header.get("2PTDATA")):
                unit.data["VALUE"] *= 2
            units.writeto(f"mock_{number}.fits")
    keys = {"observed": str(folder / "sacc.hdf5"), "statistics": ["xip", "xim", "gammat", "wtheta"]}
    study = xi.study(keys | {"theta_range": [2.5, 250], "points": 20}, simulations="mock_*.fits")
    data = load_data(study)
    assert np.allclose(data.simulations, np.outer([2, 4], data.observed), rtol=1e-6, atol=0)
    other = covariance_for(InputFile.find("key", "mock_0.fits:COVMAT", Path()), data, study, data.x)
    assert np.allclose(other.values, data.published.values, rtol=1e-5, atol=0)


@pytest.mark.slow
def test_random_orders_and_formats_give_the_same_posterior(monkeypatch):
    truth = prepare_problem(xi.problem(), SerialPool())
    covariance = truth.truths["gaussian"]
    observed, *rows = truth.true_mean + covariance.draw(9, rng=np.random.default_rng(1))
    for name, value in {"Y": observed, "ROWS": np.array(rows), "MATRIX": covariance.values}.items():
        monkeypatch.setitem(globals(), name, value)

    def posterior(files):
        problem = xi.problem(**files | {"cuts": None}, emulator=True)
        [key] = method_module("abc-calibrated").plan(problem, "abc-calibrated")
        found = solve(problem, key, workers=1, progress=False, say=lambda note: None)
        assert not found.warnings
        return np.array(found.interval("S8"))

    bare = {"observed": save("y.txt", Y), "simulations": save("s.txt", ROWS), "guide": save("c.txt", MATRIX)}
    expected = posterior(bare)
    for seed in range(4):
        for path in Path().glob("mock*"):
            path.unlink()
        # With 800 particles, the ends of two runs' 68% intervals differ by 3.8% of their length.
        assert np.abs(posterior(random_files(seed)) - expected).max() < 0.15 * np.ptp(expected)


@pytest.mark.parametrize("header", ["", "first second theta xi"])
def test_two_columns_that_hold_all_pairs_need_no_name(header):
    rows = xi.rows_in("statistic-gap-bin1-x")
    found = xi.problem(save("xi.txt", np.array([POINTS[row][1:] for row in rows]), Y[rows], header=header))
    assert xi.default_rows(found) == rows and np.array_equal(found.data.observed, Y[rows])


@pytest.mark.parametrize("name", ["c{0}", "p{0}", "w_{0}", "cl_{0}", "{1}_{0}", "{1}_{2}{3}_{4}"])
def test_names_that_only_count_the_points_are_no_labels(name):
    header = [name.format(row, s, a + 1, b + 1, row % 4) for row, (s, a, b, _) in enumerate(POINTS)]
    lines = ([letter, *row] for letter, row in zip("cmpw", ROWS.tolist(), strict=True))
    found = xi.problem(
        labelled("xi.csv", range(SIZE), Y), simulations=save_cells("s.csv", ["", *header], *lines)
    )
    assert np.array_equal(found.data.simulations, ROWS)


@pytest.mark.parametrize("kind", ["twopoint", "twopoint without counts", "qp"])
def test_a_survey_file_without_nz_takes_that_of_the_study(kind):
    write = xi.save_sacc if kind == "qp" else xi.save_twopoint
    with fits.open(write("whole.fits", Y, range(SIZE), MATRIX)) as units:
        for unit in units[1:]:
            if unit.header.get("SACCCLSS") == "NZ":
                unit.header["SACCCLSS"] = "QPNZ"
            if "counts" in kind:
                del unit.header["N_ZBIN_*"]
        fits.HDUList([unit for unit in units if unit.name != "NZ_SOURCE"]).writeto("bare.fits")
    found = xi.problem("bare.fits")
    assert xi.default_rows(found) == list(range(SIZE)) and np.array_equal(found.data.observed, Y)
    with pytest.raises(InputError, match=r"is missing\. Give it in survey\.nz"):
        build_problem(xi.study({"observed": "bare.fits"}, {"bins": 3}))
