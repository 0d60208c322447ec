import numpy as np
from scipy import stats

from cmabc_hpc.core.streams import stream


def test_a_key_decides_the_stream():
    assert stream(1, "a", 2).random() == stream(1, "a", np.int64(2)).random()
    assert len({stream(*key).random() for key in [(1, 23), (12, 3), (123,), (23, 1)]}) == 4


def test_neighbouring_keys_give_independent_streams():
    firsts = np.array([stream(1, "block", index).random() for index in range(4000)])
    assert stats.kstest(firsts, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(firsts[1:], firsts[:-1])[0, 1]) < 4 / np.sqrt(len(firsts))
