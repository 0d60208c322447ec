import math

import numpy as np

from cmabc_hpc.core.words import in_full


def test_a_number_loses_the_rounding_of_its_arithmetic():
    values = [0.1 + 0.2, (0.3 + 1.1) / 2, np.float64(0.1) * -7, 1.0, 0.0, math.inf, math.nan]
    assert list(map(in_full, values)) == ["0.3", "0.7", "-0.7", "1.0", "0.0", "inf", "nan"]


def test_a_number_keeps_the_digits_that_would_repeat_a_call():
    for value in (math.pi, 1 / 3, 0.7 + 1e-14, -math.e * 1e-9):
        assert float(in_full(value)) == value
