"""Files in another order, and inverse covariances, are named once the model can be held against them."""

import re

import numpy as np
import pytest

import tomography_support as xi
from cmabc_hpc import infer
from cmabc_hpc.app.assemble import prepare_problem
from cmabc_hpc.methods.file_checks import inverse_warnings
from cmabc_hpc.parallel.serial import SerialPool

CUTS = {"xim": [10, 200]}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """An observation, ten simulations of a fainter universe, and the covariance, in the default order."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("sound"))
        problem = prepare_problem(xi.problem(), SerialPool())
    covariance = problem.truths["gaussian"]
    noise = covariance.draw(11, rng=np.random.default_rng(1))
    return {
        "observed": problem.true_mean + noise[0],
        "simulations": 0.7 * problem.true_mean + noise[1:],
        "truth": covariance.values,
        "guide": covariance.variances,
    }


def saved(key, values, rows=range(xi.SIZE)):
    rows = list(rows)
    np.save(f"{key}.npy", values[np.ix_(rows, rows)] if key == "truth" else values[..., rows])
    return f"{key}.npy"


def warnings_of(problem):
    return [note.text for note in prepare_problem(problem, SerialPool()).data.notes if note.is_warning]


@pytest.mark.parametrize(
    ("key", "order"),
    [
        ("observed", "statistic-gap-bin1-x"),
        ("simulations", "statistic-bin2-bin1-x"),
        ("simulations", "xim-xip-pair"),
        ("truth", "statistic-cross-pair-x"),
        ("guide", "statistic-x-pair"),
    ],
)
def test_another_order_is_named_and_the_advice_mends_it(sound, key, order):
    files = {"observed": saved("observed", sound["observed"]), key: saved(key, sound[key], xi.rows_in(order))}
    [warning] = warnings_of(xi.problem(cuts=CUTS, **files))
    assert f"{key}.npy fits the model far better" in warning
    files[key] += re.search(r"'(:order=.*?)'", warning)[1]
    mended = xi.problem(cuts=CUTS, **files)
    assert not warnings_of(mended)
    rows = xi.default_rows(mended)
    found = {"observed": mended.data.observed, "simulations": mended.data.simulations}.get(key)
    if found is None:
        variances = (mended.guide or next(iter(mended.truths.values()))).variances
        assert variances == pytest.approx(sound["guide"][rows], rel=1e-12, abs=0)
    else:
        assert np.array_equal(found, sound[key][..., rows])


def test_a_stated_order_that_is_wrong_is_named_too(sound):
    [warning] = warnings_of(xi.problem(truth=saved("truth", sound["truth"]) + ":order=pair"))
    assert "':order=statistic-pair-x'" in warning


@pytest.mark.parametrize("key", ["truth", "guide"])
def test_an_inverse_is_named(sound, key):
    inverse = np.linalg.inv(sound["truth"]) if key == "truth" else 1 / sound["guide"]
    assert any(
        f"{key}.npy" in text and "inverse" in text
        for text in warnings_of(xi.problem(**{key: saved(key, inverse)}))
    )


@pytest.mark.parametrize("size", [1e-9, 1, 1e4])
@pytest.mark.parametrize("error", [0.02, 0.3])
def test_an_inverse_is_told_at_most_sizes_and_a_covariance_at_none(size, error):
    signal = size * np.geomspace(3, 0.3, 12)
    assert not inverse_warnings("file", (error * signal) ** 2, signal)
    # Error bars near 1 are their own inverse.
    assert bool(inverse_warnings("file", (error * signal) ** -2, signal)) == (error * size != 0.3)


def test_infer_names_an_inverse_covariance_and_an_inverse_guide():
    x = np.geomspace(1, 30, 8)
    mean, variances = 1e-3 / x, (5e-5 / x) ** 2
    observed, *rows = mean + np.sqrt(variances) * np.random.default_rng(1).normal(size=(11, 8))
    arguments = (lambda theta: theta * mean, {"a": (0.5, 1.5)})
    options = {"vectorized": True, "progress": False}
    with pytest.warns(Warning, match="inverse covariance"):
        infer(observed, rows, *arguments, guide=1 / variances, **options)
    with pytest.warns(Warning, match="inverse covariance"):
        infer(observed, None, *arguments, covariance=1 / variances, method="likelihood", **options)
