"""What ordinary models do besides returning numbers: masks, markers, seeds and generators."""

# ruff: noqa: NPY002 (these models use the global generator on purpose)

import pickle

import numpy as np
import pytest
from astropy.utils.masked import Masked
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc import InputError, infer
from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.core.streams import stream
from cmabc_hpc.models.user_code.generators import global_states
from cmabc_hpc.models.user_code.outputs import Markers, as_numbers
from problem_support import ready_problem

X = np.linspace(-1, 1, 6)
PRIORS = {"a": (-2, 3), "b": (-2, 2)}


def line(theta):
    return theta[0] * X + theta[1]


def posterior_of(model, **options):
    simulations = np.random.default_rng(3).normal(X, 0.3, (50, 6))
    settings = {"particles": 60, "max_draws": 900}
    return infer(X, simulations, model, PRIORS, settings=settings, **options)


@pytest.fixture
def model_of(tmp_path):
    """Prepares a model from the body of its function. Each gets a file of its own."""

    def build(body, key="simulator", head=""):
        path = tmp_path / f"model_{len(list(tmp_path.glob('*.py')))}.py"
        path.write_text(f"import random\nimport numpy as np\n{head}\ndef f(theta, rng=None):\n    {body}")
        np.savetxt(tmp_path / "observed.txt", [1.0, 2.0, 4.0])
        np.save(tmp_path / "simulations.npy", np.random.default_rng(0).random((5, 3)))
        table = {
            "model": {"kind": "python", key: f"{path.name}:f"},
            "parameters": {"a": {"min": 0, "max": 2}},
            "data": {"observed": "observed.txt"},
            "covariance": {"simulations": "simulations.npy"} if key == "function" else {},
        }
        return ready_problem(study_from_table(table, base=tmp_path)).model

    return build


@pytest.mark.parametrize(
    "output",
    [
        np.ma.masked_equal([[1, 2], [3, 4]], 2),
        [np.ma.masked_equal([1.0, 2.0], 2), np.array([3.0, 4.0])],
        [[1.0, np.ma.masked], [3, 4]],
        Masked([[1.0, 2.0], [3.0, 4.0]], mask=[[False, True], [False, False]]),
    ],
)
def test_a_masked_value_is_nan(output):
    np.testing.assert_array_equal(as_numbers(output), [[1, np.nan], [3, 4]])


@pytest.mark.parametrize(
    ("scale", "value", "is_marker"),
    [
        (1, -1e30, True),
        (1, float(np.float32(1e10)), True),
        (1, -1.6375e30, True),
        (1, np.finfo(float).max, True),
        (1, -9999, True),
        (1e-9, -99, True),
        (1e14, 1e30, True),
        (0, -1e30, True),
        (1, 1234.5, False),
        (1e-9, 1.0, False),
        (500, 1000, False),
        (1e44, 1e44, False),
        (0, 1000, False),
    ],
)
def test_markers_are_told_from_values_by_the_scale_of_the_data(scale, value, is_marker):
    rows = Markers.beside(np.array([0, scale])).void(np.array([[scale, value], [scale, scale]], float))
    np.testing.assert_array_equal(rows, [[np.nan] * 2 if is_marker else [scale, value], [scale, scale]])


@given(st.floats(1e-40, 1e40), st.floats(-100, 100))
def test_nothing_near_the_data_is_a_marker(scale, factor):
    assert Markers.beside(np.array([scale])).void(np.array([[factor * scale]])) == factor * scale


@pytest.mark.filterwarnings("ignore:the model")
@pytest.mark.parametrize(
    "failure", [lambda y: 1e10, lambda y: np.where(X > 0.9, -9999.0, y), lambda y: np.ma.masked_less(y, 99)]
)
def test_a_marker_or_a_mask_gives_the_posterior_that_nan_gives(failure):
    with_nan = posterior_of(lambda theta: np.nan if theta[1] > 0.05 else line(theta))
    found = posterior_of(lambda theta: failure(line(theta)) if theta[1] > 0.05 else line(theta))
    np.testing.assert_array_equal(found.samples, with_nan.samples)
    assert found.model_calls == with_nan.model_calls


@pytest.mark.parametrize("unit", [1e-27, 1e14, 1e40])
def test_no_unit_makes_values_into_markers_even_where_numpy_raises(unit):
    rows = unit * np.array([[1.0, 30.0], [1e-200, -90.0]])
    with np.errstate(all="raise"):
        np.testing.assert_array_equal(Markers.beside(rows[0, :1]).void(rows.copy()), rows)
        assert np.isnan(Markers.beside(rows[0]).void(np.array([[1e300, 0]]))).all()


@pytest.mark.parametrize("noise", ["np.random.randn(3)", "[random.gauss(0, 1) for _ in range(3)]"])
def test_global_generators_follow_the_proposal_wherever_they_are_first_used(model_of, noise):
    body = f"return rng.random(3) + ({noise} if theta[0] > 1.5 else 0)"
    first, second = model_of(body), model_of(body)
    draws = [first.simulate(np.array([1.8]), rng=stream(n)) for n in range(200)]
    backwards = [second.simulate(np.array([1.8]), rng=stream(n)) for n in reversed(range(200))]
    np.testing.assert_array_equal(draws, backwards[::-1])
    # Here the first row draws from rng alone.
    together = model_of(body).simulate_rows(np.array([[1.0], [1.8], [1.8]]), stream)
    np.testing.assert_array_equal(together[1:], draws[1:3])
    # Four standard errors of the variance of 600 values.
    assert np.var(draws, axis=0).mean() == pytest.approx(1 + 1 / 12, abs=0.25)


def test_a_simulator_gets_its_generator_unspent_and_the_global_ones_differ(model_of):
    model = model_of("return [rng.random(), np.random.random(), random.random()]")
    draw = model.simulate(np.ones(1), rng=stream(5))
    assert draw[0] == stream(5).random() and len(set(draw)) == 3


def test_a_mean_with_random_jitter_depends_on_theta_alone(model_of):
    model = model_of("return TABLE + np.random.normal()", "function", head="TABLE = np.random.rand(3)")
    other = model_of("return TABLE + np.random.normal()", "function", head="TABLE = np.random.rand(3)")
    theta = np.linspace(0, 2, 5)[:, None]
    means = model.mean(theta)
    np.testing.assert_array_equal(means, pickle.loads(pickle.dumps(other)).mean(theta[::-1])[::-1])
    assert len(set(means[:, 0])) == 5


@pytest.mark.parametrize("leftover", [0, 1])
def test_infer_repeats_a_model_with_jitter_and_sets_no_seed_of_its_own(leftover):
    def jittery(theta):
        return line(theta) + 1e-3 * np.random.normal()

    samples, next_draws = [], []
    for seed in (1, 2):
        np.random.seed(seed)
        np.random.normal(size=leftover)
        samples.append(posterior_of(jittery).samples)
        next_draws.append(np.random.random())
    np.testing.assert_array_equal(*samples)
    assert next_draws[0] != next_draws[1]


def test_infer_leaves_the_global_generators_alone_if_the_model_does():
    before = global_states()
    posterior_of(line)
    assert global_states() == before


@pytest.mark.parametrize(
    "body",
    [
        "return np.random.default_rng(7).normal(theta[0], 1, 3)",
        "random.seed(1); return [theta[0] + random.random() for _ in range(3)]",
        "return np.full(3, np.nan if theta[0] == 1 else np.round(9 * theta[0]))",
    ],
)
def test_a_simulator_whose_noise_never_changes_is_refused(model_of, body):
    with pytest.raises(InputError, match="the same values for two generators at a = "):
        model_of(body)


@pytest.mark.parametrize(
    ("body", "warning"),
    [
        ("return rng.poisson(0.08, 3)", None),
        ("np.random.seed(rng.integers(2**32)); return np.random.randn(3)", None),
        ("return np.random.default_rng().normal(size=3)", "randomness of its own"),
        ("np.random.seed(1); return np.random.randn(3) + rng.random(3)", "the same seed at every call"),
    ],
)
def test_a_simulator_with_noise_is_accepted_and_warned_of_only_for_a_cause(model_of, body, warning):
    note = " ".join(map(str, model_of(body).notes)) or None
    assert warning in note if warning else note is None
