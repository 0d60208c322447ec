"""A folder is not extended when the same study now gives other numbers, as after a reader is corrected."""

import dataclasses
import math

import numpy as np
import pytest

from cmabc_analysis import open_result
from cmabc_hpc.app import assemble
from cmabc_hpc.app.cli.arguments import parse_arguments
from cmabc_hpc.app.cli.commands import run_command
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.models import quadratic
from cmabc_hpc.parallel.serial import SerialPool

SETTINGS = [
    "data.observed=y.txt",
    "covariance.simulations=sims.txt",
    "study.methods=abc",
    "abc.max_iterations=8",
]


def run(replicates, n_s=6):
    settings = [*SETTINGS, f"study.replicates={replicates}", f"study.n_s={n_s}"]
    words = ["quadratic", "--out", "out", *(word for setting in settings for word in ("--set", setting))]
    run_command(parse_arguments(words), SerialPool(), math.inf)
    return len(list(open_result("out").runs()))


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spectrum = quadratic.quadratic_spectrum(0.306, 0.827, np.linspace(25, 4000, 10))
    rows = spectrum * np.random.default_rng(1).normal(1, 0.02, (7, 10))
    np.savetxt("y.txt", rows[0])
    np.savetxt("sims.txt", rows[1:])
    assert run(1) == 1


def test_the_same_numbers_extend():
    assert run(2) == 2


@pytest.mark.parametrize(
    ("field", "change", "words"),
    [
        ("observed", lambda y: 1.001 * y, "the observation is read"),
        ("simulations", lambda rows: rows[:, ::-1] / rows[0, ::-1] * rows[0], "the simulations are read"),
        ("simulations", lambda rows: rows[:-1], "the simulations are read"),
    ],
)
def test_files_that_are_read_differently_are_refused(monkeypatch, field, change, words):
    def load_data(*arguments, real=assemble.load_data):
        data = real(*arguments)
        return dataclasses.replace(data, **{field: change(getattr(data, field))})

    monkeypatch.setattr(assemble, "load_data", load_data)
    with pytest.raises(InputError, match=words):
        run(2, n_s=5)
    assert len(list(open_result("out").runs())) == 1


def test_a_model_that_is_computed_differently_is_refused(monkeypatch):
    monkeypatch.setattr(quadratic, "OFFSET", quadratic.OFFSET + 0.02)
    with pytest.raises(InputError, match="the model is computed differently"):
        run(2)
