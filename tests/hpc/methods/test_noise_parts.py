"""Simulations that share noise, cover another area or lack a known term give intervals that hold."""

import warnings

import numpy as np
import pytest
from scipy import stats

from cmabc_analysis import open_result
from cmabc_hpc import InputError, infer, infer_study
from support import run_job

SIZE = 24
SLOPES = np.array([np.ones(SIZE), np.linspace(-1, 1, SIZE)])
PRIORS = {"a": (-60, 60), "b": (-60, 60)}
QUICK = {"vectorized": True, "settings": {"particles": 200}}
LABELS = np.array(list("cabcadcbee"))
TEMPLATE = 0.4 * (1 + np.cos(np.arange(SIZE)))
STUDY = """
model = { kind = "python", function = "model.py:mean", vectorized = true }
parameters.a = { min = -60, max = 60, truth = 0 }
parameters.b = { min = -60, max = 60, truth = 0 }
calibrated.particles = 200
[covariance]
simulations = "simulations.npy"
guide = "identity"
"""


def line(theta):
    return theta @ SLOPES


def grouped(labels, rng, correlation=0.9):
    index = np.unique(labels, return_inverse=True)[1]
    fields, draws = rng.standard_normal((2, len(labels), SIZE))
    return np.sqrt(correlation) * fields[index] + np.sqrt(1 - correlation) * draws


def assert_uniform(ranks):
    """The normal scores of the truth's ranks have a mean square of 1. A variance off by 2 gives 0.5 or 1.7."""
    squares = stats.norm.ppf(np.clip(ranks, 1e-3, 1 - 1e-3)) ** 2
    assert squares.mean() == pytest.approx(1, abs=3.3 * np.sqrt(2 / squares.size))


def ranks_of(samples, weights):
    return weights @ (samples < 0)


CASES = {
    "groups": lambda rng: (rng.standard_normal(SIZE), grouped(LABELS, rng), {"groups": LABELS}),
    "scale": lambda rng: (
        rng.normal(0, 0.5, SIZE),
        rng.standard_normal((6, SIZE)),
        {"covariance_scale": 0.25},
    ),
    "known": lambda rng: (
        rng.standard_normal(SIZE) + rng.normal() * TEMPLATE + rng.normal() * 0.4 * SLOPES[1],
        rng.standard_normal((6, SIZE)),
        {"known_covariance": np.outer(TEMPLATE, TEMPLATE) + 0.16 * np.outer(SLOPES[1], SLOPES[1])},
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", CASES)
def test_coverage_through_infer(case):
    rng, ranks = np.random.default_rng(1), []
    for seed in range(80):
        observed, simulations, options = CASES[case](rng)
        posterior = infer(observed, simulations, line, PRIORS, seed=seed, **options, **QUICK)
        ranks.append(ranks_of(posterior.samples, posterior.weights))
    assert_uniform(ranks)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model.py").write_text(
        f"import numpy as np\ndef mean(theta):\n    return theta @ np.array({SLOPES.tolist()})\n"
    )
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{"groups": "labels.txt"}, {"scale": 0.25}, {"known": "known.npy"}],
    ids=lambda keys: next(iter(keys)),
)
def test_coverage_through_a_study(folder, keys):
    """Each replicate observes one simulation, and takes ten from the other groups."""
    rng = np.random.default_rng(2)
    labels = rng.permutation(np.repeat(np.arange(400), rng.integers(1, 4, 400)))
    np.savetxt(
        folder / "labels.txt", [f"field_{label}" for label in labels], fmt="%s", header="field", comments=""
    )
    np.save(folder / "simulations.npy", grouped(labels, rng, 0.9 if "groups" in keys else 0))
    np.save(folder / "known.npy", CASES["known"](rng)[2]["known_covariance"])
    settings = {f"covariance.{key}": value for key, value in keys.items()}
    run_job("study.toml", cwd=folder, settings=settings | {"study.n_s": 10, "study.replicates": 80})
    runs = open_result(folder / "results/study").runs()
    assert_uniform([ranks_of(run.samples, run.weights) for run in runs])
    # The mocks must carry the stated noise too, or the two errors would cancel.
    width = np.median([np.diff(np.quantile(run.samples[:, 1], [0.16, 0.84])) / 2 for run in runs])
    exact = np.sqrt(keys.get("scale", 1) / (SLOPES[1] @ SLOPES[1]) + 0.16 * ("known" in keys))
    assert 0.9 < width / exact < 1.35


def test_extra_draws_of_a_field_narrow_the_intervals():
    rng, ratios = np.random.default_rng(3), []
    for _ in range(12):
        observed, rows = rng.standard_normal(SIZE), grouped(np.arange(12) // 4, rng, 0.3)
        fits = [
            infer(observed, rows, line, PRIORS, groups=4, **QUICK),
            infer(observed, rows[::4], line, PRIORS, **QUICK),
        ]
        ratios.append(np.divide(*(np.ptp(each.interval("a", 0.95)) for each in fits)))
    # With two degrees of freedom, t is 4.3; with the extra draws it is under 2.8.
    assert np.median(ratios) < 0.95


@pytest.mark.parametrize("sign", [1, -1])
def test_pairs_that_are_not_stated_are_found_and_named(sign):
    rng = np.random.default_rng(4)
    rows = grouped(np.arange(10) % 5, rng, 0.95) * np.repeat([1, sign], 5)[:, None]
    arguments = rng.standard_normal(SIZE), rows, line, PRIORS
    with pytest.warns(UserWarning, match=r"share noise \(row 1 and row 6; .*5 independent groups"):
        found = infer(*arguments, **QUICK)
    assert found.interval("a") == pytest.approx(
        infer(*arguments, groups=np.arange(10) % 5, **QUICK).interval("a")
    )
    with pytest.warns(UserWarning, match="says otherwise"):
        infer(*arguments, groups=2, **QUICK)


def test_known_noise_alone_has_normal_tails_and_serves_points_without_simulations():
    rng = np.random.default_rng(5)
    rows = np.column_stack([rng.standard_normal((3, SIZE)), np.full(3, 7.0)])
    posterior = infer(
        np.append(rng.standard_normal(SIZE), 3e-4),
        rows,
        lambda theta: np.column_stack([theta[:, :1] * SLOPES[0], 1e-4 * theta[:, 1]]),
        PRIORS,
        known_covariance=np.append(np.zeros(SIZE), 4e-8),
        vectorized=True,
        settings={"particles": 3000},
    )
    for level in (0.68, 0.95):
        shares = stats.norm(3, 2).cdf(posterior.interval("b", level))
        error = np.sqrt(level * (1 - level) * posterior.weights @ posterior.weights)
        assert np.ptp(shares) == pytest.approx(level, abs=4 * error)
    assert posterior.noise_shares["b"]["known"] == pytest.approx(1, abs=0.01)
    assert posterior.noise_shares["a"]["simulations"] == pytest.approx(1, abs=0.01)


def test_known_noise_has_no_heavy_tails_in_a_curved_model_either():
    rng = np.random.default_rng(10)
    posterior = infer(
        np.append(rng.standard_normal(SIZE), 0),
        np.column_stack([rng.standard_normal((3, SIZE)), np.zeros(3)]),
        # The last point's chi-square is 2 + b^2, and its slope vanishes at the best fit.
        lambda theta: np.column_stack([theta[:, :1] * SLOPES[0], np.sqrt(2 + theta[:, 1] ** 2)]),
        PRIORS | {"b": (-8, 8)},
        known_covariance=np.append(np.zeros(SIZE), 1),
        vectorized=True,
        settings={"particles": 2000},
    )
    error = np.sqrt(0.68 * 0.32 * posterior.weights @ posterior.weights)
    assert np.ptp(stats.norm.cdf(posterior.interval("b"))) == pytest.approx(0.68, abs=4 * error)


def test_likelihood_adds_the_known_noise():
    known = CASES["known"](np.random.default_rng(0))[2]["known_covariance"]
    posterior = infer(
        np.zeros(SIZE), None, line, PRIORS, covariance=np.ones(SIZE), known_covariance=known, vectorized=True
    )
    exact = np.linalg.inv(SLOPES @ np.linalg.solve(np.eye(SIZE) + known, SLOPES.T))
    # The chains have over 1,000 effective samples.
    np.testing.assert_allclose(posterior.samples.std(axis=0), np.sqrt(np.diag(exact)), rtol=4 / np.sqrt(2000))


@pytest.mark.parametrize(("scale", "message"), [(4, "larger area"), (0.1, "smaller area")])
def test_a_forgotten_scale_is_named(scale, message):
    rng, slopes = np.random.default_rng(6), np.tile(SLOPES, 3)
    arguments = (
        rng.normal(0, np.sqrt(scale), 3 * SIZE),
        rng.standard_normal((10, 3 * SIZE)),
        lambda t: t @ slopes,
        PRIORS,
    )
    with pytest.warns(UserWarning, match=f"{message} than the observation, set covariance.scale"):
        infer(*arguments, **QUICK)
    assert not infer(*arguments, covariance_scale=scale, **QUICK).warnings


def test_fewer_mocks_than_points_narrow_the_intervals_and_copies_of_the_simulations_are_left_out():
    rng, size = np.random.default_rng(7), 80
    # A rough mode, which only many rows can teach, and which mimics the signal.
    slope = rng.normal(1, 1, (1, size))
    mode = slope[0] + rng.normal(0, 1, size)
    widths = []
    for _ in range(6):
        rows = rng.standard_normal((66, size)) + 0.4 * rng.standard_normal((66, 1)) * mode
        arguments = rows[0], rows[1:6], lambda theta: theta @ slope, {"a": (-50, 50)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fits = [
                infer(*arguments, guide_simulations=mocks, **QUICK) for mocks in (None, rows[6:], rows[1:])
            ]
        widths.append([np.ptp(each.interval("a")) for each in fits])
    alone, guided, with_copies = np.transpose(widths)
    assert np.median(guided / alone) < 0.7
    np.testing.assert_allclose(with_copies, guided, rtol=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": 4}, "does not divide the 6 simulations"),
        ({"groups": 6}, "two independent groups"),
        ({"groups": [1, 1, 2]}, "3 labels for 6"),
        ({"covariance_scale": 0}, "out of range"),
        ({"known_covariance": -np.ones(SIZE)}, "must be positive"),
        ({"known_covariance": np.ones(3)}, "has 24 points"),
        ({"blocks": [10, 10]}, "add up to 20"),
        ({"guide_simulations": np.eye(5)}, "5 values in each"),
    ],
)
def test_refusals(options, message):
    rows = np.random.default_rng(8).standard_normal((7, SIZE))
    with pytest.raises(InputError, match=message):
        infer(rows[0], rows[1:], line, PRIORS, **options, **QUICK)


@pytest.mark.parametrize(
    "text",
    ["1,1,2,2,3,3", "\ufeffseed\r\n1.0\r\n1\r\n2\r\n2\r\n3\r\n3\r\n", '# fields\n"a b"\n"a b"\nb\nb\nc\nc'],
)
def test_a_file_of_labels_is_read_as_the_list(folder, text):
    (folder / "labels.txt").write_text(text, newline="")
    rows = np.random.default_rng(9).standard_normal((7, SIZE))
    np.save(folder / "simulations.npy", rows[1:])
    found = [
        infer_study(folder / "study.toml", {"data.observed": rows[0], "covariance.groups": groups}).interval(
            "a"
        )
        for groups in (folder / "labels.txt", 2)
    ]
    assert found[0] == pytest.approx(found[1])
