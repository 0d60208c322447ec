"""What a notebook does with a posterior."""

import dataclasses
import pickle

import matplotlib
import numpy as np
import pytest
from matplotlib.contour import ContourSet
from scipy import stats

from cmabc_analysis import open_result, summarise
from cmabc_analysis.report import write_report
from cmabc_hpc import InputError, ModelError, Posterior, infer
from cmabc_hpc.app.notebook.stored_run import Origin
from cmabc_hpc.store import store

X = np.linspace(-1, 1, 12)
NOISE = 0.1 * np.random.default_rng(0).standard_normal((9, len(X)))
OBSERVED = 2 * X + 1 + NOISE[0]
PRIORS = {"a": {"min": -50, "max": 50, "label": r"\alpha"}, "b": (-50, 50)}


def line(n_s, model=lambda theta: theta[:, :1] * X + theta[:, 1:], **options):
    return infer(OBSERVED, NOISE[1 : n_s + 1], model, PRIORS, guide=X**0, vectorized=True, **options)


@pytest.fixture(scope="module")
def posterior():
    return line(4, derived={"total": "a + b", "one": "a / a"}, settings={"particles": 4000})


def test_the_joint_region_is_hotellings(posterior):
    fit = np.linalg.pinv([X, X**0])
    pair = posterior.joint("b", "a")
    offsets = np.column_stack([pair["a"], pair["b"]]) - OBSERVED @ fit
    squares = np.einsum("ij,ij->i", offsets @ np.linalg.inv(np.cov((NOISE[1:5] @ fit).T)), offsets)
    error = np.sqrt(0.68 * 0.32 * pair.weights @ pair.weights)
    assert pair.weights @ (squares < 3 * stats.f(2, 2).ppf(0.68)) == pytest.approx(0.68, abs=4 * error)
    assert pair.names == ("b", "a") and np.array_equal(pair.joint("a", "b").weights, pair.weights)


@pytest.mark.filterwarnings("ignore")
def test_two_simulations_have_no_joint_region():
    two = line(2)
    with pytest.raises(InputError, match="no joint region"):
        two.joint("a", "b")
    assert not two.plot().findobj(ContourSet)


def test_the_plot_has_what_was_asked_and_leaves_matplotlib_alone(posterior):
    before = dict(matplotlib.rcParams.copy().items())
    figure = posterior.plot(["b", "a"], truths={"a": 2}, others={"eight": line(8)})
    assert [axes.get_xlabel() for axes in figure.axes[1:]] == ["$b$", r"$\alpha$"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["abc-calibrated", "eight"]
    assert list(figure.axes[2].lines[-1].get_xdata()) == [2, 2] and figure._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams.copy().items()) == before
    with pytest.raises(InputError, match="Did you mean 'total'"):
        posterior.plot("a", "totl")


def test_getdist_gets_the_sample_its_labels_and_its_prior(posterior):
    chain = posterior.to_getdist()
    assert [(p.name, p.label, p.isDerived) for p in chain.paramNames.names] == [
        ("a", r"\alpha", False),
        ("b", "b", False),
        ("total", r"\mathrm{total}", True),
    ]
    assert chain.getMeans() == pytest.approx(posterior.weights @ posterior.samples[:, :3], rel=1e-12)
    assert chain.ranges.getUpper("b") == 50


def test_a_saved_posterior_is_an_ordinary_result(posterior, tmp_path):
    line(8).save(tmp_path / "new" / "out")
    result = open_result(posterior.save(tmp_path / "new" / "out"))
    assert summarise(result)[2]["median"] == pytest.approx(posterior.median("total"), rel=1e-12)
    assert result.count("runs") == 1
    assert result.dataset("simulations", 4, 0).covariance() == pytest.approx(np.cov(NOISE[1:5].T))
    [band] = result.rows("bands")
    # The median of 400 models is uncertain by 0.07 of their 68% half-width.
    lower, median, upper = band["band"][1:4]
    assert np.all(abs(median - np.polyval(np.polyfit(X, OBSERVED, 1), X)) < 0.3 * (upper - lower) / 2)
    for copy in (Posterior.load(result.folder), pickle.loads(pickle.dumps(posterior))):
        assert repr(copy) == repr(posterior) and "one = 1 (constant)" in repr(copy)
        assert np.array_equal(copy.joint("a", "b").weights, posterior.joint("a", "b").weights)


def test_save_keeps_out_of_other_folders_and_refuses_a_pair(posterior, tmp_path):
    (tmp_path / "runs").mkdir()
    with pytest.raises(InputError, match="has its own runs"):
        posterior.save(tmp_path)
    with pytest.raises(InputError, match="whole posterior"):
        posterior.joint("a", "b").save(tmp_path / "pair")


def test_a_model_that_has_changed_since_gives_no_band(tmp_path):
    slope = X.copy()
    found = line(4, lambda theta: (theta[:, :1] + 1) * slope + theta[:, 1:])
    slope *= 2
    assert not open_result(found.save(tmp_path)).count("bands")


def test_posteriors_make_a_report(tmp_path):
    one = infer(OBSERVED - 2 * X, NOISE[1:], lambda theta: theta * X**0, {"level": (-5, 5)})
    page = write_report([one, dataclasses.replace(one)], tmp_path).read_text()
    assert all(f"posterior-{number}--{part}" in page for number in "12" for part in ("fit", "triangle"))


def test_the_table_in_jupyter_has_the_printed_numbers(posterior):
    page = posterior._repr_html_()
    assert f"<td>a</td><td>{repr(posterior).split()[2]}</td>" in page and "n_s = 4" in page


def test_an_unusable_posterior_gives_no_numbers(tmp_path):
    result = line(4)._origin.result
    result.tables["runs"][0]["unusable"] = "the weights <collapsed>."
    failed = Posterior._of(Origin(result))
    assert repr(failed) == "UNUSABLE: the weights <collapsed>." and "&lt;collapsed" in failed._repr_html_()
    with pytest.warns(UserWarning, match="unusable"):
        assert np.isnan([*failed.interval("a"), failed.joint("a", "b").median("b")]).all()
    for output in (failed.plot, failed.to_getdist):
        with pytest.raises(ModelError, match="collapsed"):
            output()
    assert Posterior.load(failed.save(tmp_path)).unusable == failed.unusable


@pytest.mark.parametrize("failing", ["write_arrays", "write_rows"])
def test_an_interrupted_save_leaves_the_earlier_one_and_the_users_files(
    posterior, tmp_path, monkeypatch, failing
):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    posterior.save(tmp_path)
    (tmp_path / "figure.txt").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(store, failing, interrupt)
        line(8).save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
    [run] = open_result(line(8).save(tmp_path)).runs()
    assert run.n_s == 8 and (tmp_path / "figure.txt").exists() and not list(tmp_path.glob(".*"))


def test_load_names_a_damaged_file(posterior, tmp_path):
    [path] = posterior.save(tmp_path).glob("runs/*.h5")
    (damaged := path.with_name("0.h5")).write_bytes(path.read_bytes()[:-2000])
    with pytest.warns(UserWarning, match=r"0.h5 is damaged.*this one is abc-calibrated, n_s = 4"):
        assert str(damaged) in Posterior.load(tmp_path).warnings[-1]
    with pytest.raises(InputError, match=r"n_s = 8.*0.h5 is damaged"):
        Posterior.load(tmp_path, n_s=8)
    path.unlink()
    with pytest.raises(InputError, match=r"no posterior sample.*0.h5 is damaged"):
        Posterior.load(tmp_path)


def test_a_saved_getdist_chain_has_a_second_root_for_its_contours(posterior, tmp_path):
    from getdist import loadMCSamples

    with pytest.warns(UserWarning, match="draw contours from .*chain_joint"):
        posterior.to_getdist().saveAsText(tmp_path / "new" / "chain.txt", make_dirs=True)
    for root, expected in (("chain", posterior), ("chain_joint", posterior.joint("a", "b"))):
        loaded = loadMCSamples(str(tmp_path / "new" / root), no_cache=True)
        assert loaded.weights / loaded.norm == pytest.approx(expected.weights, rel=1e-6)
        assert loaded.ranges.getUpper("b") == 50
