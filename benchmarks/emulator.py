"""Measures `emulator = true`: its calls, its agreement with direct runs, its coverage and its time on 64 ranks.

    python benchmarks/emulator.py [calls] [gpry] [des-y1] [agreement] [coverage] [ranks] [--n-s 10] [--seeds 1]

"gpry" needs GPry with UltraNest, and "des-y1" the public data.
"""

import argparse
import os
import tempfile
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy.special import ndtri

from cluster_simulation import simulate
from cmabc_analysis import open_result
from cmabc_analysis.posterior.statistics import weighted_quantiles
from cmabc_hpc import infer
from cmabc_hpc.app.assemble import build_problem, prepare_problem
from cmabc_hpc.app.study import load_study
from cmabc_hpc.parallel.serial import SerialPool
from emulator_problems import CASES, mild
from public_data import PUBLIC_DATA

#: With so many particles, two runs of one posterior mostly differ by about 0.02 error bars and 2%.
MANY = {"particles": 10_000}
SIZES = (2, 6, 11)


def differences(emulated, direct):
    """The largest shift of a median in error bars, and the largest change of a 68% width.

    The shift is read off the direct run's quantiles, since a median between two equal modes has no firm place.
    """
    shifts, changes = [], []
    for name in direct.names:
        shifts.append(abs(ndtri(direct.weights @ (direct[name] < emulated.median(name)))))
        changes.append(abs(np.ptp(emulated.interval(name)) / np.ptp(direct.interval(name)) - 1))
    return max(shifts), max(changes)


def compare(label, *arguments, **options):
    start = time.process_time()
    emulated = infer(*arguments, emulator=True, settings=MANY, **options)
    seconds = time.process_time() - start
    if reasons := [text for text in emulated.warnings if "given up" in text]:
        print(f"{label:22} {reasons[0]}", flush=True)
        return
    direct = infer(*arguments, settings=MANY, **options)
    shift, change = differences(emulated, direct)
    line = (
        f"{label:22} {emulated.model_calls:5} calls, {seconds:5.1f} s; shift {shift:.2f}, width {change:4.0%}"
    )
    if shift > 0.15 or change > 0.1:
        others = (infer(*arguments, settings=MANY, **options | {"seed": seed}) for seed in (101, 102, 103))
        shift, change = np.max([differences(other, direct) for other in others], axis=0)
        line += f" MISSED; direct runs with three other seeds differ by up to {shift:.2f} and {change:.0%}"
    print(line, flush=True)


def compare_cases(cases, arguments):
    for name, case in cases.items():
        for seed in range(1, arguments.seeds + 1):
            observed, *simulations = case.draw(arguments.n_s + 1, np.random.default_rng(seed))
            compare(name, observed, np.array(simulations), case.mean, case.priors, seed=seed)


def calls(arguments):
    compare_cases({f"{size} parameters": mild(size) for size in SIZES}, arguments)
    for size in SIZES:
        case = mild(size)
        observed, *simulations = case.draw(arguments.n_s + 1, np.random.default_rng(1))
        noises = {"simulations": np.array(simulations), "covariance": np.full(len(observed), case.noise**2)}
        for name, noise in noises.items():
            runs = [
                infer(observed, model=case.mean, priors=case.priors, emulator=on, **{name: noise})
                for on in (False, True)
            ]
            print(
                f"{size} parameters, {name}: {runs[0].model_calls:,} direct calls, {runs[1].model_calls} emulated"
            )


def gpry(arguments):
    if not find_spec("gpry"):
        print("GPry is not installed.")
        return
    for size in arguments.gpry_sizes:
        print(f"{size} parameters: GPry took", *gpry_calls(mild(size)), flush=True)


def gpry_calls(case):
    from gpry.run import Runner

    [observed], made = case.draw(1, np.random.default_rng(1)), []

    def log_likelihood(theta):
        made.append(theta)
        return -0.5 * np.sum((case.mean(np.asarray(theta)) - observed) ** 2) / case.noise**2

    runner = Runner(log_likelihood, np.array(case.bounds), seed=1, verbose=0)
    runner.run()
    return len(made), "calls, and converged" if runner.has_converged else "calls, and did not converge"


def des_y1(arguments):
    """The built-in model, as a plain function of which the emulator knows nothing."""
    study = load_study("des-y1", [f"data.observed={PUBLIC_DATA / 'des_y1_3x2pt' / 'twopoint.fits'}"])
    problem = prepare_problem(build_problem(study), SerialPool())
    keys = ("min", "max", "prior", "mean", "sd")
    tables = {name: study.parameters.tables[name] for name in study.parameters.free}
    priors = {
        name: {key: value for key in keys if (value := getattr(table, key)) is not None}
        for name, table in tables.items()
    }
    observed, covariance = problem.data.observed, problem.data.published
    for seed in range(1, arguments.seeds + 1):
        simulations = observed + covariance.draw(arguments.n_s, rng=np.random.default_rng(seed))
        options = {"guide": covariance.matrix(), "vectorized": True, "seed": seed}
        compare(
            f"des-y1, {len(priors)} parameters", observed, simulations, problem.model.mean, priors, **options
        )


def agreement(arguments):
    compare_cases(CASES, arguments)


def write_study(folder, case, source, design):
    """`source` defines the function `mean`."""
    (folder / "model.py").write_text(f"import time\nfrom emulator_problems import CASES, mild\n{source}")
    np.savetxt(folder / "noise.txt", np.full(50, case.noise**2))
    tables = (
        f"parameters.{name} = {{ min = {low}, max = {high}, truth = {truth} }}\n"
        for (name, (low, high)), truth in zip(case.priors.items(), case.truth, strict=True)
    )
    (folder / "study.toml").write_text(
        'model = { kind = "python", function = "model.py:mean", emulator = true }\n'
        f'covariance.truth = "noise.txt"\nstudy = {{ {design} }}\n{"".join(tables)}'
    )
    return folder / "study.toml"


def coverage(arguments):
    for truths in ("fixed", "prior"):
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["CMABC_CACHE"], folder = scratch, Path(scratch)
            design = f'n_s = [5, 10], replicates = 200, truths = "{truths}"'
            simulate(
                write_study(folder, CASES["decay"], 'mean = CASES["decay"].mean', design), folder / "out", 2
            )
            result = open_result(folder / "out")
            for n_s in (5, 10):
                runs, inside = result.runs(n_s=n_s), []
                for run in runs:
                    truth = [result.truth_of(run)[name] for name in result.parameters]
                    ends = weighted_quantiles(run.samples, run.weights, (0.16, 0.84, 0.025, 0.975))
                    inside.append((ends[::2] < truth) & (truth < ends[1::2]))
                one, two = np.mean(inside, axis=0).round(3).tolist()
                counts = [run.model_calls for run in runs]
                direct = sum(count > min(counts) for count in counts)
                print(
                    f"{truths} truths, n_s = {n_s}: 68% {one}, 95% {two}; {min(counts)} calls, {direct} direct runs"
                )


def ranks(arguments):
    """The ranks are simulated, and the fits' own CPU time counts. A call takes one second."""
    source = "def mean(theta):\n    time.sleep(1)\n    return mild(11).mean(theta)"
    for emulator in ("true", "false"):
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["CMABC_CACHE"], folder = scratch, Path(scratch)
            study = write_study(folder, mild(11), source, "n_s = 10")
            pool = simulate(study, folder / "out", 64, f"model.emulator={emulator}")
            took = pool.now() - np.min(pool.calls)
            print(f"emulator = {emulator}: {len(pool.calls)} calls; {took:.1f} call times on 64 ranks")


def main():
    parts = {
        part.__name__.replace("_", "-"): part for part in (calls, gpry, des_y1, agreement, coverage, ranks)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART", help=", ".join(parts))
    parser.add_argument("--n-s", type=int, default=10)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--gpry-sizes", type=int, nargs="+", default=SIZES)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
