import re

import numpy as np
import pytest

from cmabc_hpc import InputError, ModelError
from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import study_from_table


@pytest.fixture
def model_of(tmp_path):
    def build(source, function="model.py:mean", **settings):
        (tmp_path / "model.py").write_text(source)
        np.save(tmp_path / "sims.npy", np.random.default_rng(0).standard_normal((5, 3)))
        table = {
            "model": {"kind": "python", "function": function, **settings},
            "parameters": {"b": {"min": 0, "max": 2}, "k": {"fixed": 9}, "a": {"min": 0, "max": 2}},
            "covariance": {"simulations": "sims.npy"},
        }
        return build_problem(study_from_table(table, base=tmp_path)).model

    return build


def test_theta_holds_the_free_parameters_and_the_model_may_change_it(model_of):
    model = model_of("def mean(theta):\n    theta *= 2\n    return [*theta, len(theta)]")
    theta = np.array([[0.5, 1.5]])
    assert model.mean(theta).tolist() == [[1, 3, 2]] and theta.tolist() == [[0.5, 1.5]]


def test_a_model_may_return_one_buffer_again_and_again(model_of):
    model = model_of(
        "import numpy\nout = numpy.zeros(3)\ndef mean(theta):\n    out[:] = theta[0]\n    return out"
    )
    assert model.mean(np.array([[1.0, 0], [2, 0]]))[:, 0].tolist() == [1, 2]


def test_a_vectorized_model_gets_blocks_and_can_import_its_neighbours(model_of, tmp_path):
    (tmp_path / "neighbour_of_model.py").write_text(
        "def rows(theta):\n    return [[len(theta)] * 3] * len(theta)"
    )
    model = model_of("from neighbour_of_model import rows as mean", vectorized=True, block_size=2)
    assert model.mean(np.ones((3, 2)))[:, 0].tolist() == [2, 2, 1]


@pytest.mark.parametrize(
    ("source", "function", "message"),
    [
        ("def mean(theta): pass", "model.py", 'as in "model.py:mean"'),
        ("def mean(theta): pass", "model.py:maen", "Did you mean 'mean'?"),
        ("x = 1\ndef mean(:", "model.py:mean", "line 2"),
        ("import no_such_module", "model.py:mean", "No module named 'no_such_module'"),
        ("raise SystemExit(0)", "model.py:mean", "cannot import"),
    ],
)
def test_a_file_that_gives_no_function_is_refused(model_of, source, function, message):
    with pytest.raises(InputError, match=re.escape(message)):
        model_of(source, function)


@pytest.mark.parametrize(
    ("body", "kind", "message"),
    [
        ("1 / 0", ModelError, "(?s)failed at b = 1.0, a = 0.5.*model.py.*ZeroDivisionError"),
        ("None", ModelError, "returned None"),
        ("[1j, 0, 0]", ModelError, "must return numbers"),
        ("[1, 2]", InputError, r"returned shape \(2,\).*each simulation has 3"),
    ],
)
def test_a_bad_call_is_named_with_its_parameters(model_of, body, kind, message):
    with pytest.raises(kind, match=message):
        model_of(f"def mean(theta):\n    return {body}").mean(np.array([[1.0, 0.5]]))


def test_a_bare_nan_rejects_the_point(model_of):
    assert np.isnan(model_of("def mean(theta): return float('nan')").mean(np.ones((1, 2)))).sum() == 3
