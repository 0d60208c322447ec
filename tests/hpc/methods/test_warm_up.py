"""Hosts that compute different values are told from rounding, and from a model that jitters."""

from types import SimpleNamespace

import numpy as np
import pytest

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.methods.scheduling.warm_up import _compare_hosts

VALUES = np.array([3e-9, 1e-22, 0, np.nan, -2e-8])


def compare(*rounds, makes_noise=False):
    """Each round gives the factors on the values of the hosts a, b and c. Returns what was said."""
    said, answers = [], iter([dict(zip("abc", np.outer(each, VALUES), strict=True)) for each in rounds])
    parameters = SimpleNamespace(fiducial=0, describe=lambda theta: "x = 0")
    pool = SimpleNamespace(on_each_host=lambda *task: next(answers), tell=said.append)
    _compare_hosts(SimpleNamespace(parameters=parameters, makes_noise=makes_noise), pool)
    return said


def test_rounding_and_jitter_pass_in_silence():
    assert not compare([1, 1 + 1e-9, 1])
    assert not compare([1, 1.1, 0.9], [1.05, 1, 1.1])


@pytest.mark.parametrize("factor", [1.01, np.nan])
def test_the_odd_host_is_refused(factor):
    with pytest.raises(InputError, match="other values on a than on b, at x = 0"):
        compare([factor, 1, 1], [factor, 1, 1])


@pytest.mark.parametrize(("factor", "makes_noise"), [(1.0001, False), (2, True)])
def test_what_another_processor_might_cause_is_a_warning(factor, makes_noise):
    [warning] = compare([1, 1, factor], [1, 1, factor], makes_noise=makes_noise)
    assert warning.is_warning and "other values on c than on a" in warning.text
