"""These tests run the real Stan. The first of them compiles the program, if the cache is cold."""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec

import numpy as np
import psutil
import pytest

from cmabc_hpc.core.errors import InputError, JobError, Stopped
from cmabc_hpc.methods.mcmc import build, method, sampler
from likelihood_support import problem_of, pulls_against_grid, run_method
from support import environment, job_command, run, run_analysis, run_job, summary

pytestmark = pytest.mark.skipif(not find_spec("stan"), reason="pystan is not installed")

LINE = ["affine", "model.points=8", "study.n_s=12"]
CURVE = ["quadratic", "study.n_s=14"]
SMALL_JOB = {"study.methods": ["mcmc-normal", "mcmc-t2"], "study.n_s": [5, 20], "study.replicates": 2}


@pytest.fixture(scope="module")
def library():
    return build.build(build.library_path())


@pytest.fixture(scope="module")
def target():
    problem = problem_of(*CURVE)
    key = method.plan(problem, "mcmc-t2")[0]
    return method._targets(problem, (key,))[key]


@pytest.mark.parametrize("name", ["mcmc-normal", "mcmc-t2"])
@pytest.mark.parametrize(
    "study",
    [
        LINE,
        [*LINE, "parameters.a.fixed=1"],
        CURVE,
        [*CURVE, "parameters.t.min=0.3059"],
        [*CURVE, "parameters.A.prior=normal", "parameters.A.mean=0.82", "parameters.A.sd=0.004"],
        [*CURVE, "survey.bands=true", "covariance.truth=gaussian"],
    ],
    ids=["affine", "fixed", "quadratic", "edge", "normal prior", "band powers"],
)
def test_the_posterior_matches_direct_integration(study, name):
    problem = problem_of(*study)
    for key, record in run_method(problem, name, replicate=0).items():
        # Another processor's rounding gives other chains. Each pull is a t of 59 degrees of freedom, so one of the
        # 70 or so that all cases make passes this limit on one machine in 10,000.
        assert np.abs(pulls_against_grid(problem, key, record)).max() < 5.3
        assert record["warnings"] == "" and record["r_hat"].max() < 1.01 and record["ess"].min() > 400


def test_affine_errors_are_the_papers():
    [record] = run_method(problem_of("affine"), "mcmc-normal", distance="true", replicate=0).values()
    assert record["samples"].shape == (6000, 2)
    assert record["samples"].std(axis=0) == pytest.approx([0.00143, 0.0816], rel=0.05)


def test_short_chains_are_warned_of():
    [record] = run_method(problem_of(*CURVE, "mcmc.draws=20"), "mcmc-t2", replicate=0).values()
    assert "effective sample size of t" in record["warnings"] and "R-hat" in record["warnings"]


def test_a_stop_ends_a_long_chain_and_the_next_one_is_unharmed(library, target, tmp_path, monkeypatch):
    def stop(*_):
        raise Stopped("stop", "signal")

    def chain(draws):
        return sampler.sample(library, target.data, seed=5, draws=draws, warmup=150).z

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before, handler = chain(50), signal.signal(signal.SIGALRM, stop)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(Stopped):
            chain(2_000_000_000)
    finally:
        signal.signal(signal.SIGALRM, handler)
    assert np.array_equal(chain(50), before)
    assert not list(tmp_path.iterdir())


def test_a_failure_of_stan_is_a_message(library, target):
    with pytest.raises(JobError, match="Initialization failed"):
        sampler.sample(library, target.data | {"curvature": 1e9}, seed=1, draws=10, warmup=150)


def test_the_chain_is_the_one_that_pystan_itself_gives(library, target, tmp_path):
    script = """
import json, pathlib, shutil, sys
import httpstan.cache, httpstan.models, stan
httpstan.cache.cache_directory = pathlib.Path.cwd
program, library, data = pathlib.Path(sys.argv[1]).read_text(), sys.argv[2], json.loads(sys.argv[3])
name = httpstan.models.calculate_model_name(program)
httpstan.cache.dump_stanc_warnings("", name)
httpstan.cache.dump_services_extension_module_compiler_output("", name)
shutil.copy(library, httpstan.cache.model_directory(name))
fit = stan.build(program, data, 7).sample(num_chains=1, num_samples=100, num_warmup=150, init_radius=4)
pathlib.Path("z.json").write_text(json.dumps(fit["z"].T.tolist()))
"""
    data = json.dumps(target.data, default=np.ndarray.tolist)
    run([sys.executable, "-c", script, build.PROGRAM, library, data], cwd=tmp_path)
    ours = sampler.sample(library, target.data, seed=7, draws=100, warmup=150)
    assert np.array_equal(ours.z, json.loads((tmp_path / "z.json").read_text()))


@pytest.mark.slow
def test_a_job_gives_the_same_draws_on_any_number_of_ranks_and_leaves_nothing(library, tmp_path):
    (here := tmp_path / "here").mkdir()
    for ranks in (None, 3):
        out = tmp_path / f"on-{ranks}"
        done = run_job("quadratic", "--out", out, ranks=ranks, settings=SMALL_JOB, cwd=here)
        run_analysis("export", out, "--format", "csv", "--to", out.with_suffix(".csv"))
        assert not any(word in done.stdout + done.stderr for word in ("Sampling", "Building", "Warning:"))
    assert (tmp_path / "on-None.csv").read_bytes() == (tmp_path / "on-3.csv").read_bytes()
    assert not list(here.iterdir())
    assert {(row["n_s"], row["se"] is None) for row in summary(out)} == {
        (None, False),
        (5, True),
        (20, False),
    }


@pytest.mark.slow
def test_two_jobs_on_a_cold_cache_compile_once(tmp_path):
    (here := tmp_path / "here").mkdir()
    jobs = [
        subprocess.Popen(
            job_command("quadratic", "--out", tmp_path / name, ranks=ranks, settings=SMALL_JOB),
            cwd=here,
            env=environment(CMABC_CACHE=str(tmp_path / "cache")),
            stdin=subprocess.DEVNULL,
        )
        for name, ranks in (("first", 2), ("second", 3))
    ]
    builds = set()
    while any(job.poll() is None for job in jobs):
        builds |= set(tmp_path.glob("cache/stan/build-*"))
        time.sleep(0.5)
    assert [job.returncode for job in jobs] == [0, 0] and len(builds) == 1
    assert summary(tmp_path / "first") == summary(tmp_path / "second")
    assert {path.name for path in tmp_path.glob("cache/stan/*")} == {"lock", build.library_path().name}
    assert not list(here.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_compiler_does_not_outlive_its_job(tmp_path, how):
    job = psutil.Popen(
        job_command("quadratic", "--out", tmp_path / "out", settings=SMALL_JOB),
        env=environment(CMABC_CACHE=str(tmp_path / "cache")),
    )
    while not list(tmp_path.glob("cache/stan/build-*/models/*/*.cpp")):
        assert job.poll() is None
        time.sleep(0.1)
    children = job.children(recursive=True)
    job.send_signal(how)
    assert job.wait(30) == (75 if how == signal.SIGTERM else -how)
    _, left = psutil.wait_procs(children, timeout=5)
    assert children and all(child.status() == psutil.STATUS_ZOMBIE for child in left)
    assert not list(tmp_path.glob("cache/stan/*.so"))


def test_a_broken_compiler_is_a_message(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", shutil.which("false"))
    monkeypatch.setenv("CXX", shutil.which("false"))
    with pytest.raises(JobError, match="could not compile"):
        build.build(tmp_path / "library.so")
    assert [path.name for path in tmp_path.iterdir()] == ["lock"]


def test_what_is_missing_is_named_before_any_work(tmp_path, monkeypatch):
    problem = problem_of(*CURVE)
    monkeypatch.setenv("CMABC_CACHE", str(tmp_path))
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(InputError, match=r"no C\+\+ compiler no-such-compiler"):
        method.plan(problem, "mcmc-t2")
    monkeypatch.setitem(sys.modules, "stan", None)
    with pytest.raises(InputError, match=r"pip install '\.\[mcmc\]'"):
        method.plan(problem, "mcmc-t2")
