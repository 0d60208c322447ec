from pathlib import Path

import numpy as np
import pytest

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import InputFile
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
