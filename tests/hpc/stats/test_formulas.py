import numpy as np
import pytest

from cmabc_hpc.stats.formulas import evaluate

COLUMNS = {"a": np.array([1.0, 4.0]), "b": np.array([2.0, 3.0])}


def test_arithmetic_follows_pythons_rules():
    np.testing.assert_allclose(evaluate(" -a**2 + sqrt(a) / b * log10(100)", COLUMNS), [0, -16 + 4 / 3])


@pytest.mark.parametrize(
    "formula", ["a.real", "open('x')", "a ^ 2", "[a]", "sqrt(a, b)", "'a'", "a +", "", "1j"]
)
def test_nothing_but_arithmetic_is_evaluated(formula):
    with pytest.raises(ValueError, match=r"use only|write a formula"):
        evaluate(formula, COLUMNS)


@pytest.mark.parametrize(
    ("formula", "words"),
    [("+".join(["a"] * 3000), "too many"), ("9" * 400, "too large")],
    ids=["long", "huge"],
)
def test_a_formula_beyond_pythons_limits_is_refused(formula, words):
    with pytest.raises(ValueError, match=words):
        evaluate(formula, {"a": np.ones(2)})
