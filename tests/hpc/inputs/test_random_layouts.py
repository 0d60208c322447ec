"""One data set, saved in random layouts, gives its own numbers or a refusal, and never others."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from astropy.table import Table

from cmabc_hpc.core.errors import InputError

NAMES = {
    "x": ["ell", "l", "L_eff", "multipole", "ell_mean", "theta", "k"],
    "edges": [("ell_min", "ell_max"), ("lmin", "lmax"), ("ell_lo", "ell_hi"), ("bin_low", "bin_high")],
    "point": ["bin", "band", "index", "i", "ell_bin"],
    "run": ["seed", "sim", "run", "realisation", "id", "mock"],
    "member": ["sim_{}", "mock{}", "run_{:03}", "cl_{}", "V{}", "Var{}", "{}"],
    "y": ["C_ell", "cl", "Cl_EE", "D_ell", "value", "power", "bandpower", "counts"],
    "error": ["error", "sigma", "C_ell_err", "dCl", "sigma_cl", "std", "uncertainty"],
    "variance": ["variance", "var", "var_cl", "sigma2", "cov_diag"],
    "mean": ["mean", "average", "avg", "cl_mean", "Mean"],
    "std": ["std", "stddev", "sigma", "cl_std"],
}


class Writer:
    """Saves columns, each a name and its numbers, in a format and with extras that `rng` picks."""

    def __init__(self, rng):
        self.rng = rng
        size, count = rng.integers(6, 13), rng.choice([2, 3, 4, 6, 9, 15])
        self.x = np.geomspace(40, 3000, size).round(rng.choice([0, 2]))
        if self.often(0.25):
            mean = 4000 * np.exp(-((np.linspace(-1, 2, size)) ** 2))
            vectors, self.variances = rng.poisson(mean, (count + 1, size)).astype(float), mean
        else:
            mean = 1e-9 * (self.x / 100) ** rng.choice([-1.2, 0.8])
            vectors, self.variances = (
                mean * (1 + 0.05 * rng.normal(size=(count + 1, size))),
                (0.05 * mean) ** 2,
            )
        self.observed, self.simulations = vectors[0], vectors[1:]
        sd = np.sqrt(self.variances)
        self.matrix = np.outer(sd, sd) * (np.eye(size) + 0.3 * (np.eye(size, k=1) + np.eye(size, k=-1)))

    def often(self, chance=0.5):
        return self.rng.random() < chance

    def pick(self, choices):
        choices = NAMES[choices] if isinstance(choices, str) else choices
        return choices[self.rng.integers(len(choices))]

    def coordinates(self, reorder=True):
        """Columns that label the points, and an order of the points, which needs x to differ from theirs."""
        size, columns = len(self.x), []
        if self.often(0.2):
            columns += zip(self.pick("edges"), (0.9 * self.x, 1.1 * self.x), strict=True)
        if self.often(0.7):
            columns.append((self.pick("x"), self.x))
        order = np.arange(size)
        if columns and reorder:
            order = self.pick([order, order, order[::-1], self.rng.permutation(size)])
        if self.often(0.25):
            columns.insert(0, (self.pick("point"), np.arange(size) + self.rng.integers(2)))
        return columns, order

    def save(self, stem, columns, order=slice(None), *, may_turn=True, needs_names=False):
        names, values = [name for name, _ in columns], np.column_stack([line for _, line in columns])[order]
        is_named = needs_names or self.often(0.75)
        kind = (
            self.pick(["text"] * 8 + ["xlsx", "npz", "ecsv", "ipac", "fits", "hdf5"]) if is_named else "bare"
        )
        if kind == "bare":
            values = values.T if may_turn and self.often() else values
            name = f"{stem}.{self.pick(['npy', 'txt'])}"
            (np.save if name.endswith("npy") else np.savetxt)(name, values)
            return name
        if kind == "npz":
            np.savez(f"{stem}.npz", **dict(zip(names, values.T, strict=True)))
        elif kind in ("text", "xlsx"):
            cells = [names, *values.tolist()]
            if may_turn and self.often(0.3) and not names[-1].isdigit():
                cells = [list(row) for row in zip(*cells, strict=True)]
            elif self.often(0.25):
                cells = [[index, *row] for index, row in zip(["", *range(len(values))], cells, strict=True)]
            self.save_cells(f"{stem}.{kind}", cells)
        else:
            options = {"path": "table", "serialize_meta": True} if kind == "hdf5" else {}
            kind_in_astropy = f"ascii.{kind}" if kind in ("ecsv", "ipac") else kind
            Table(values, names=names).write(
                f"{stem}.{kind}", format=kind_in_astropy, overwrite=True, **options
            )
        return f"{stem}.{kind}"

    def save_cells(self, name, cells):
        if name.endswith("xlsx"):
            book = openpyxl.Workbook()
            for row in cells:
                book.active.append([None if cell == "" else cell for cell in row])
            book.save(name)
            return
        separator = self.pick([" ", ",", ";", "\t"])
        is_header = all(isinstance(cell, str) and cell for cell in cells[0])
        mark = "# " if is_header and (separator == " " or cells[0][0].isdigit()) else ""
        Path(name).write_text(mark + "".join(separator.join(map(str, row)) + "\n" for row in cells))

    def save_observed(self):
        columns, _ = self.coordinates(reorder=False)
        columns.append((self.pick("y"), self.observed))
        if self.often(0.4) and len(columns) > 1:
            columns.append((self.pick("error"), np.sqrt(self.variances)))
        if is_shuffled := self.often(0.2):
            columns = [columns[index] for index in self.rng.permutation(len(columns))]
        return self.save("observed", columns, needs_names=is_shuffled)

    def summaries(self):
        found = [(self.pick("mean"), self.simulations.mean(axis=0))] * self.often(0.3)
        found += [(self.pick("std"), self.simulations.std(axis=0, ddof=1))] * self.often(0.2)
        return found

    def save_simulations(self):
        columns, order = self.coordinates()
        count, size = self.simulations.shape
        pattern, way = self.pick("member"), self.pick(["wide"] * 4 + ["long", "glob", "pandas"])
        if way == "long":
            columns = [(name, np.tile(line, count)) for name, line in columns]
            columns.insert(0, (self.pick("run"), np.repeat(np.arange(count) + self.pick([0, 1001]), size)))
            rows = order + size * np.arange(count)[:, None]
            columns.append((self.pick("y"), self.simulations.ravel()))
            return self.save("long", columns, self.pick([rows, rows.T]).ravel(), may_turn=False)
        if way == "glob":
            folder, y = Path(f"suite{self.rng.integers(10**9)}"), self.pick("y")
            folder.mkdir()
            header = " ".join([*(name for name, _ in columns), y]) * self.often(0.8)
            for name, line in [*enumerate(self.simulations), *self.summaries()]:
                table = np.column_stack([*(line for _, line in columns), line])[order]
                np.savetxt(folder / f"sim_{name}.txt", table, header=header)
            return f"{folder}/sim_*.txt"
        if way == "pandas":
            has_x = bool(columns) and self.often(0.7)
            order = order if has_x else np.arange(size)
            above = (
                self.x[order].tolist() if has_x else self.pick([range(size), [f"b{i}" for i in range(size)]])
            )
            first = self.pick([0, 1001])
            rows = [*enumerate(self.simulations, first), *self.summaries()]
            cells = [[self.pick(["", self.pick("run")]), *above]]
            self.save_cells("frame.csv", cells + [[name, *line[order].tolist()] for name, line in rows])
            return "frame.csv"
        members = [(pattern.format(index + 1), line) for index, line in enumerate(self.simulations)]
        parts = self.pick([(members, self.summaries()), (self.summaries(), members)])
        return self.save("wide", [*columns, *parts[0], *parts[1]], order)

    def save_guide(self):
        """Return the file and what it holds."""
        columns, order = self.coordinates()
        way = self.pick(["variances", "errors", "matrix", "entries"])
        if way == "matrix":
            if not any(np.array_equal(line, self.x) for _, line in columns):
                return self.save(
                    "matrix", [(f"c{i}", line) for i, line in enumerate(self.matrix)]
                ), self.matrix
            x, matrix = self.x[order].tolist(), self.matrix[np.ix_(order, order)].tolist()
            cells = [[self.pick(["", "ell"]), *x], *([one, *row] for one, row in zip(x, matrix, strict=True))]
            self.save_cells("matrix.csv", cells)
            return "matrix.csv", self.matrix
        if way == "entries":
            kept = self.pick([self.matrix, np.triu(self.matrix), np.ones_like(self.matrix)])
            i, j = self.rng.permutation(np.argwhere(kept)).T
            labels = self.pick([self.x, np.arange(len(self.x)), np.arange(len(self.x)) + 1])
            columns = [("i", labels[i]), ("j", labels[j]), (self.pick(["cov", "value"]), self.matrix[i, j])]
            return self.save("entries", columns, may_turn=False), self.matrix
        if way == "errors":
            columns += [(self.pick("y"), self.observed)] * self.often()
            columns.append((self.pick("error"), np.sqrt(self.variances)))
            return self.save("errors", columns, order, needs_names=True), self.variances
        return self.save(
            "variances", [*columns, (self.pick("variance"), self.variances)], order
        ), self.variances


def outcomes(read, seed):
    """For the observation, the simulations and the guide: True if read, or the refusal. Other numbers fail."""
    writer = Writer(np.random.default_rng(seed))
    np.savetxt("clean.txt", np.column_stack([writer.x, writer.observed]))
    guide, covariance = writer.save_guide()
    for keys, found, expected in (
        ({"observed": writer.save_observed()}, lambda got: got.data.observed, writer.observed),
        ({"simulations": writer.save_simulations()}, lambda got: got.data.simulations, writer.simulations),
        ({"guide": guide}, lambda got: got.guide, covariance),
    ):
        try:
            got = read(**{"observed": writer.pick(["clean.txt"] * 3 + ["clean.txt:2"])} | keys)
        except InputError as error:
            assert "cannot be read" not in str(error), (seed, keys)
            yield str(error)
            continue
        assert found(got).shape == expected.shape, (seed, got.lines)
        assert np.allclose(found(got), expected, rtol=1e-12, atol=0), (seed, got.lines)
        assert not got.warnings, (seed, got.lines)
        yield True


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 500), marks=pytest.mark.slow)])
def test_a_random_layout_gives_the_clean_numbers_or_a_refusal(read, seeds):
    results = [result for seed in seeds for result in outcomes(read, seed)]
    assert results.count(True) > 0.75 * len(results)
