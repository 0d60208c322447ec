from pathlib import Path

import h5py
import numpy as np
import pytest

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.surveys.galaxies import from_table
from cmabc_hpc.inputs.surveys.redshifts import read_redshifts

Z = np.linspace(0.05, 1.95, 20)
BINS = np.array([Z**2 * np.exp(-((Z / scale) ** 1.5)) for scale in (0.3, 0.6)])


def read(*columns, header="", name="nz.txt"):
    if columns:
        np.savetxt("nz.txt", np.column_stack(columns), header=header)
    return read_redshifts(InputFile.find("survey.nz", name, Path()))


def test_each_layout_gives_the_same_bins():
    for index, column in enumerate(BINS):
        np.savetxt(f"bin_{index + 9}.txt", np.column_stack([Z, column]))
    for found in (
        read(Z, *BINS),
        read(np.vstack([Z, BINS])),
        read(*BINS, Z, header="bin1 bin2 z"),
        read(Z - 0.05, Z, Z + 0.05, *BINS, header="Z_LOW Z_MID Z_HIGH BIN1 BIN2"),
        read(Z - 0.05, Z + 0.05, *BINS, header="zmin zmax near far"),
        read(Z - 0.05, Z, Z + 0.05, *BINS, name="nz.txt:2,4-5"),
        read(*BINS, Z, header="bin10 bin2 z", name="nz.txt:1-3"),
        read(name="bin_*.txt"),
    ):
        assert np.allclose(found.z, Z) and np.allclose(found.density, BINS)


@pytest.mark.parametrize(
    ("columns", "header", "message"),
    [
        ((Z,), "", "a column of n"),
        ((BINS[0], Z), "", "z that rises"),
        ((Z - 0.05, Z, Z + 0.05, *BINS), "", "more than one column of redshifts"),
        ((*BINS[::-1], Z), "bin2 bin1 z", "'bin2' comes before 'bin1'"),
        ((Z, BINS[0], 0 * Z), "", "bin 2 needs .* a positive total"),
    ],
)
def test_refusals(columns, header, message):
    with pytest.raises(InputError, match=message):
        read(*columns, header=header)


EDGES = np.array([0.2, 0.3, 0.4, 0.7, 1.5])
SHARES = np.array([0.1, 0.2, 0.4, 0.3])
HEIGHTS = SHARES / np.diff(EDGES)


def shares_below(found, z):
    sources = from_table(found.z, found.density, "n(z)")
    return np.interp(z, sources.z, sources.below[0])


@pytest.mark.parametrize(
    ("columns", "header", "words"),
    [
        ((EDGES[:-1], EDGES[1:], 55 * SHARES), "zmin zmax N", ""),
        ((EDGES[:-1], EDGES[1:], 1000 * SHARES), "z_lo z_hi bin1", ""),
        ((EDGES[:-1], EDGES[1:], SHARES), "z_lo z_hi nz", ""),
        ((EDGES[:-1], EDGES[1:], HEIGHTS), "z_lo z_hi bin1", ""),
        ((EDGES[:-1], EDGES[1:], 7 * HEIGHTS), "z_lo z_hi dndz", ""),
        ((EDGES[:-1], EDGES[1:], 7 * HEIGHTS), "z_lo z_hi bin1", ":as-density"),
        ((EDGES[:-1], EDGES[1:], 7 * SHARES), "z_lo z_hi bin1", ":as-counts"),
        ((EDGES[-2::-1], EDGES[:0:-1], HEIGHTS[::-1]), "z_lo z_hi pdf", ""),
        ((EDGES, [*SHARES, 0]), "z_left counts", ""),
        ((EDGES[1:], HEIGHTS), "", ":upper-edges"),
    ],
)
def test_each_cell_of_an_uneven_histogram_keeps_its_galaxies(columns, header, words):
    found = read(*columns, header=header, name="nz.txt" + words)
    assert shares_below(found, EDGES) == pytest.approx([0, *np.cumsum(SHARES)], abs=1e-3)


def test_uneven_cells_that_may_hold_counts_or_densities_are_refused():
    with pytest.raises(InputError, match=r"':as-counts'.*':as-density'"):
        read(EDGES[:-1], EDGES[1:], 7 * SHARES, header="z_lo z_hi bin1")
    with pytest.raises(InputError, match="no edges to divide them by"):
        read(EDGES[1:], 1000 * SHARES, header="z counts")


@pytest.mark.parametrize(
    ("shift", "header", "words"),
    [
        (-0.05, "# binstart, density", ""),
        (-0.05, "Z_lOW n", ""),
        (-0.05, "zMin nz", ""),
        (0.05, "z_high nz", ""),
        (-0.05, "", ":lower-edges"),
        (-0.05, "z nz", ":z,nz,lower-edges"),
    ],
)
def test_one_column_of_edges_is_not_taken_for_centres(shift, header, words):
    curve = np.exp(-(((Z - 1) / 0.2) ** 2))
    found = read((Z + shift).round(2), curve, header=header, name="nz.txt" + words)
    if header.startswith("z"):
        last = read(curve, (Z + shift).round(2), header=" ".join(header.split()[::-1]), name="nz.txt" + words)
        assert np.allclose(last.z, Z)
    assert np.allclose(found.z, Z) and np.allclose(found.density, [curve])


def test_histograms_of_numpy_and_ensembles_of_qp():
    np.savez("histogram.npz", counts=1000 * SHARES, bin_edges=EDGES)
    assert shares_below(read(name="histogram.npz"), EDGES[1:]) == pytest.approx(np.cumsum(SHARES), abs=1e-3)
    with h5py.File("qp.hdf5", "w") as file:
        file["meta/pdf_name"], file["meta/pdf_version"], file["meta/xvals"] = [b"interp"], [0], Z[None]
        file["data/yvals"], file["ancil/ids"] = BINS, [7, 8]
    found = read(name="qp.hdf5")
    assert np.allclose(found.z, Z) and np.allclose(found.density, BINS)


def test_tracers_of_a_sacc_file_are_those_of_its_shear_or_those_named():
    import sacc

    file = sacc.Sacc()
    for name, curve in (("src10", BINS[1]), ("lens0", Z), ("src2", BINS[0])):
        file.add_tracer("NZ", name, Z, curve)
    file.save_fits("tracers.sacc")
    with pytest.raises(InputError, match="List those to use"):
        read(name="tracers.sacc")
    assert np.allclose(read(name="tracers.sacc:src2,src10").density, BINS)
    file.add_ell_cl("galaxy_shear_cl_ee", "src10", "src2", [100], [1e-9])
    file.add_ell_cl("galaxy_density_cl", "lens0", "lens0", [100], [1e-6])
    file.save_fits("shear.sacc")
    assert np.allclose(read_redshifts(InputFile.find("survey.lens_nz", "shear.sacc", Path())).density, [Z])
    assert np.allclose(read(name="shear.sacc").density, BINS)
