import sys

import pytest

from support import ROOT, run


@pytest.mark.slow
def test_masked_shear_spectra_and_their_mixing_agree_with_namaster():
    result = run([sys.executable, ROOT / "benchmarks" / "maps_namaster.py", "--nside", "32"], status=None)
    if result.returncode == 3:
        pytest.skip(result.stdout.strip())
    assert (result.returncode, result.stdout.count("ok ")) == (0, 4), result.stdout + result.stderr
