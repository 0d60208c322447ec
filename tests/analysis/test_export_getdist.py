"""GetDist itself reads the export."""

import csv

import numpy as np
import pytest
from getdist import loadMCSamples

from cmabc_analysis import ResultError, open_result, summarise
from cmabc_analysis.export.getdist import write_getdist
from support import run_analysis, run_job

ONE_RUN = {
    "study.methods": "abc",
    "study.n_s": 20,
    "study.replicates": 1,
    "abc.particles": 1000,
    "abc.min_acceptance": 0.1,
    "derived.product": "t * A",
    "parameters.t.min": 0.3055,
    "parameters.t.label": r"t_\mathrm{peak}",
    "parameters.A.label": "amplitude #1 !",
}


def load(root):
    return loadMCSamples(str(root), no_cache=True)


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    folder = tmp_path_factory.mktemp("single")
    run_job("quadratic", "--out", folder, settings=ONE_RUN)
    return open_result(folder)


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    settings = {"study.methods": ["abc-calibrated", "fisher"], "study.n_s": [2, 20], "study.replicates": 2}
    run_job("quadratic", "--out", folder, settings=settings)
    return open_result(folder)


def test_getdist_returns_our_means_and_limits(single, tmp_path):
    run_analysis("export", single.folder, "--format", "getdist", "--to", tmp_path / "chain")
    chain, [run] = load(tmp_path / "chain"), single.runs()
    assert np.ptp(run.weights) > 0.5 * run.weights.mean()
    for column, row in enumerate(summarise(single)):
        name = row["parameter"]
        assert chain.mean(name) == pytest.approx(row["mean"], rel=1e-12)
        assert chain.std(name) == pytest.approx(row["se"], rel=1e-9)
        values = np.sort(run.samples[:, column])
        for level in (68, 95):
            theirs = chain.twoTailLimits(name, level / 100)
            ours = row[f"lower{level}"], row[f"upper{level}"]
            # GetDist returns a sample, and we interpolate between that one and its neighbour.
            assert np.abs(values.searchsorted(theirs) - values.searchsorted(ours)).max() <= 1


def test_getdist_gets_the_labels_the_prior_and_the_kind_of_sample(single, tmp_path):
    write_getdist(single, tmp_path / "chain.txt")
    chain = load(tmp_path / "chain")
    assert [(p.name, p.label, p.isDerived) for p in chain.paramNames.names] == [
        ("t", r"t_\mathrm{peak}", False),
        ("A", r"\mathrm{amplitude\ \ 1\ \ }", False),
        ("product", r"\mathrm{product}", True),
    ]
    assert (chain.ranges.getLower("t"), chain.ranges.getUpper("t")) == (0.3055, 0.4)
    assert chain.sampler == "uncorrelated"
    assert chain.getMargeStats().parWithName("t").limits[1].lower == 0.3055


def test_each_run_is_a_chain_of_its_own(many, tmp_path):
    write_getdist(many, tmp_path)
    with (tmp_path / "runs.csv").open() as file:
        listed = list(csv.DictReader(file))
    assert len(listed) == 4
    for row in listed:
        [run] = many.runs(method=row["method"], n_s=int(row["n_s"]), replicate=int(row["replicate"]))
        assert load(tmp_path / row["root"]).getMeans() == pytest.approx(run.weights @ run.samples, rel=1e-12)


def test_an_export_replaces_an_earlier_one_and_nothing_else(single, many, tmp_path):
    write_getdist(many, tmp_path)
    (tmp_path / "mine.txt").write_text("mine")
    written = write_getdist(single, tmp_path)
    assert set(tmp_path.glob("[!.]*")) == {*written, tmp_path / "mine.txt"}
    with pytest.raises(ResultError, match=r"mine\.txt exists"):
        write_getdist(single, tmp_path / "mine")
    assert (tmp_path / "mine.txt").read_text() == "mine"


def test_a_root_that_getdist_would_join_to_other_chains_is_refused(single, tmp_path):
    (tmp_path / "chain_1.txt").touch()
    with pytest.raises(ResultError, match=r"would read .*chain_1\.txt as part of"):
        write_getdist(single, tmp_path / "chain")


def test_fisher_alone_has_nothing_to_export(tmp_path):
    run_job(
        "quadratic", "--out", tmp_path / "out", settings={"study.methods": "fisher", "study.replicates": 1}
    )
    done = run_analysis("export", tmp_path / "out", "--format", "getdist", "--to", tmp_path / "to", status=2)
    assert "Fisher gives none" in done.stderr and not (tmp_path / "to").exists()
