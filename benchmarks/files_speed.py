"""Times the reading and checking of simulations at one size and at ten times it, and refusals at the limits.

    python benchmarks/files_speed.py

The times are CPU seconds. The exit status is 1 if ten times the size takes over twenty times as long, or a
refusal over ten seconds.
"""

import gzip
import os
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import openpyxl

from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.load import load_data
from cmabc_hpc.inputs.sanity.simulations import vet
from cmabc_hpc.inputs.table import limits


def labelled(x, rows):
    header = ",".join(["ell", *(f"sim_{i}" for i in range(len(rows))), "mean"])
    np.savetxt(
        "s.csv", np.column_stack([x, *rows, rows.mean(axis=0)]), "%.8g", ",", header=header, comments=""
    )
    return "s.csv"


def named_rows(x, rows):
    lines = [["", *x], *([f"sim_{i}", *row] for i, row in enumerate(rows.tolist()))]
    Path("s.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return "s.csv"


def long_table(x, rows):
    columns = [np.repeat(np.arange(len(rows)), len(x)), np.tile(x, len(rows)), rows.ravel()]
    np.savetxt("s.txt", np.column_stack(columns), "%.8g", header="sim ell cl")
    return "s.txt"


def one_file_each(x, rows):
    folder = Path(tempfile.mkdtemp(dir="."))
    for index, row in enumerate(rows):
        np.savetxt(folder / f"{index}.txt", np.column_stack([x, row]), "%.8g", header="ell cl")
    return f"{folder}/*.txt"


def npy(x, rows):
    np.save("s.npy", rows)
    return "s.npy"


def xlsx(x, rows):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows.tolist():
        sheet.append(row)
    book.save("s.xlsx")
    return "s.xlsx"


def seconds(name, repeats=1):
    tables = {"model": {"kind": "affine"}, "parameters": {"a": {"min": 0, "max": 1}}}
    study = study_from_table(tables | {"data": {"observed": "y.npy"}, "covariance": {"simulations": name}})
    times = []
    for _ in range(repeats):
        start = time.process_time()
        vet(load_data(study))
        times.append(time.process_time() - start)
    return min(times)


def timed(write, count, size):
    x = 100.0 + 30 * np.arange(size)
    vectors = 1e-6 / x * (1 + 0.05 * np.random.default_rng(1).normal(size=(count + 1, size)))
    np.save("y.npy", np.column_stack([x, vectors[0]]))
    return seconds(write(x, vectors[1:]), repeats=2)


def past_the_limits():
    with Path("bytes.txt").open("wb") as file:
        file.write(b"1.0 2.0\n" * 100)
        file.truncate(limits.MAX_TEXT_BYTES + 1)
    Path("lines.gz").write_bytes(gzip.compress(b"1\n" * (limits.MAX_TEXT_LINES + 1)))
    Path("columns.gz").write_bytes(gzip.compress(b"1 " * (limits.MAX_COLUMNS + 1)))
    with h5py.File("numbers.h5", "w") as file:
        file.create_dataset("cl", (limits.MAX_NUMBERS // 100 + 1, 100), float, chunks=(10, 100))
    return "bytes.txt", "lines.gz", "columns.gz", "numbers.h5"


def main():
    is_slow = False
    print("Layout          100 x 150    10 x the simulations   10 x the points")
    for write in (labelled, named_rows, long_table, one_file_each, npy, xlsx):
        usual = timed(write, 100, 150)
        ratios = [timed(write, *shape) / usual for shape in ((1000, 150), (100, 1500))]
        print(f"{write.__name__:15} {usual:7.3f} s {ratios[0]:14.1f} x {ratios[1]:18.1f} x")
        is_slow |= max(ratios) > 20
    for name in past_the_limits():
        start = time.process_time()
        try:
            seconds(name)
        except InputError as error:
            assert "limit" in str(error), error
        else:
            raise AssertionError(f"{name} was read")
        print(f"{name} is refused in {(taken := time.process_time() - start):.2f} s")
        is_slow |= taken > 10
    return int(is_slow)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        sys.exit(main())
