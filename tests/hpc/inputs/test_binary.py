import gzip
import re
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.formats.read import read_table
from cmabc_hpc.inputs.input_file import InputFile

TABLE = np.array([[25, 1.5], [466.5, -2.25], [1908, 3]])
RECORDS = np.rec.fromarrays([["a", "b", "c"], *TABLE.T], names="name,ell,cl")


def read(name):
    return read_table(InputFile.find("key", name, Path()))


@pytest.fixture(autouse=True)
def files(in_a_scratch_folder):
    np.save("plain.npy", TABLE)
    np.save("odd.npy", np.asfortranarray(TABLE.astype(">f4"))[None])
    np.save("records.npy", RECORDS)
    Path("plain.npy.gz").write_bytes(gzip.compress(Path("plain.npy").read_bytes()))
    Path("misnamed.txt").write_bytes(Path("plain.npy").read_bytes())
    np.savez("one.npz", TABLE)
    np.savez_compressed("two.npz", cl=TABLE[:, 1], ell=TABLE[:, 0], short=[1.0])
    with h5py.File("data.h5", "w") as file:
        file["run/table"], file["ell"], file["cl"], file["seed"] = TABLE, TABLE[:, 0], TABLE[:, 1], 1
        file.create_dataset("unwritten", (3, 2), float)
        file.create_dataset("huge", (100_000, 100_000), float, chunks=(10, 10))
    fits.writeto("image.fits", TABLE)
    fits.BinTableHDU(RECORDS).writeto("table.fits.gz")
    fits.TableHDU.from_columns(RECORDS).writeto("ascii.fits")
    Table({"ell": [TABLE[:, 0]], "cl": [TABLE[:, 1]]}).write("one_row.fits")
    several = [fits.PrimaryHDU(), fits.ImageHDU(np.eye(2), name="COV"), fits.BinTableHDU(RECORDS, name="CLS")]
    fits.HDUList(several).writeto("several.fits")


def test_each_format_gives_the_same_table():
    names = (
        "plain.npy odd.npy records.npy records.npy:ell,cl plain.npy.gz misnamed.txt one.npz one.npz:1-2 "
        "two.npz:ell,cl data.h5:run/table data.h5:/run/table,1,2 data.h5:ell,cl image.fits table.fits.gz "
        "table.fits.gz:ELL,CL ascii.fits one_row.fits several.fits:cls several.fits:CLS,ell,cl"
    )
    for name in names.split():
        assert np.array_equal(read(name), TABLE), name


def test_a_virtual_dataset_is_read_from_its_parts():
    layout = h5py.VirtualLayout((3, 2), float)
    layout[:] = h5py.VirtualSource("data.h5", "run/table", (3, 2))
    with h5py.File("virtual.h5", "w") as file:
        file.create_virtual_dataset("table", layout)
    assert np.array_equal(read("virtual.h5"), TABLE)


def test_refusals_name_the_cause():
    np.save("nan.npy", [[1, 2], [np.nan, 3]])
    np.save("cube.npy", np.ones((2, 3, 4)))
    np.save("complex.npy", [1j])
    Table([MaskedColumn([1, 2], name="n", mask=[False, True])]).write("null.fits")
    fits.writeto("long.fits", np.ones((100, 100)))
    for name, size in (("plain.npy", -8), ("one.npz", -30), ("data.h5", 2000), ("long.fits", 9000)):
        Path(f"cut_{name}").write_bytes(Path(name).read_bytes()[:size])
    with Path("huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
        )
    with zipfile.ZipFile("sheet.ods", "w") as archive:
        archive.writestr("content.xml", "")
    messages = {
        "two.npz": "several arrays.*'two.npz:cl'.*cl, ell, short",
        "two.npz:kappa": "no array named 'kappa'",
        "one.npz:kappa": "no array named 'kappa'",
        "two.npz:ell,short": "'ell' has 3, 'short' has 1",
        "several.fits": "COV, CLS",
        "nan.npy": "row 2, column 1: nan",
        "null.fits": "row 2, column 1: nan",
        "cube.npy": r"shape \(2, 3, 4\)",
        "complex.npy": "complex",
        "data.h5:unwritten": "never written",
        "data.h5:huge": "limit is 250,000,000",
        "huge.npy": "limit is 250,000,000",
        "sheet.ods": "save the sheet as .xlsx or CSV",
        "*.npz": "matches 3 files",
        ".": "folder",
    } | dict.fromkeys(["cut_plain.npy", "cut_one.npz", "cut_data.h5", "cut_long.fits"], "cut short")
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            read(name)


class LeavesAMark:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    objects = np.array([LeavesAMark()])
    np.save("objects.npy", objects)
    np.savez("objects.npz", objects)
    for name in ("objects.npy", "objects.npz"):
        with pytest.raises(InputError, match="pickled"):
            read(name)
    assert not Path("unpickled").exists()


def workbook(result, *, calculated):
    """TABLE and a last column of formulas, each with `result` stored."""
    book = openpyxl.Workbook()
    for row in TABLE.tolist():
        book.active.append([*row, "=A1*2"])
    book.calculation.fullCalcOnLoad = not calculated
    book.save("empty.xlsx")
    with zipfile.ZipFile("empty.xlsx") as old, zipfile.ZipFile("book.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%s</v>" % result, old.read(name)))
    return "book.xlsx"


@pytest.mark.parametrize("result", [b"", b"0"], ids=["openpyxl", "XlsxWriter"])
def test_formulas_that_were_never_calculated_are_refused_where_they_are_needed(result):
    name, width = workbook(result, calculated=False), TABLE.shape[1]
    with pytest.raises(InputError, match=f"cell {'ABCDEFGH'[width]}1 holds a formula"):
        read(name)
    assert np.allclose(read(f"{name}:1-{width}"), TABLE, rtol=1e-14, atol=0)


@pytest.mark.parametrize("result", [0, 2.5])
def test_calculated_formulas_give_their_results(result):
    assert (read(workbook(b"%g" % result, calculated=True))[:, -1] == result).all()
