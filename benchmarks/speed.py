"""Times an abc run beside a bare NumPy loop and beside other ABC codes, and measures memory at M = 10,000.

    python benchmarks/speed.py [--replicates 1000] [--peers PYTHON] [--against CHECKOUT]

Our time is the CPU time of the whole command, start-up and storage included, over its number of runs.
CHECKOUT is another version of this project, whose runs and workers' imports are compared with this one's.
PYTHON is an interpreter that has the peers, made so (cosmoabc's own list of dependencies does not install):

    python3 -m venv ../peers
    ../peers/bin/pip install '.[bench]'
    ../peers/bin/pip install --no-deps cosmoabc==1.0.10

The exit status is 1 if a figure is worse than a noisy machine can explain.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from cmabc_analysis import open_result
from cmabc_hpc.app.study import load_study
from problem_support import ready_problem
from speed_checkouts import HERE, compare_imports, compare_times, job_cost
from speed_peers import Case

SETTINGS = ["study.methods=abc", "study.n_s=20", "covariance.truth=gaussian", "abc.distance=inverse-variance"]
PEERS = [("cosmoabc",), ("pyabc",), ("elfi", "100"), ("elfi", "1000"), ("elfi", "10000")]
ROUNDS, BLOCK = 3, 2048

#: Limits that sound code keeps by a factor of about two, or beside another checkout by the scatter of a timing.
LEAST_OVER_PEER = {"cosmoabc": 800, "pyabc": 500, "elfi": 20}
MOST_OVER_BARE = {"plain": 3.5, "tuned": 6}
MOST_OVER_OTHER, MOST_MEGABYTES = 1.25, 500


def run_job(preset, folder, *settings):
    return job_cost(HERE, preset, folder, *SETTINGS, *settings)


def loop_seconds(simulate_and_measure, draws):
    blocks, start = round(draws / BLOCK), time.process_time()
    for _ in range(blocks):
        simulate_and_measure()
    return (time.process_time() - start) * draws / (blocks * BLOCK)


def bare_loops(problem, dataset, case):
    """Loops that simulate and measure, and do nothing else.

    The plain one has the peers' lean model. The tuned one has our own model and generator, and reuses its theta.
    """
    rng, prior = np.random.Generator(np.random.SFC64(1)), problem.parameters.prior
    theta, factor = prior.draw(BLOCK, rng=rng), dataset.factor

    def plain():
        case.distance(case.simulate(*case.rng.uniform(prior.lower, prior.upper, (BLOCK, 2)).T[:, :, None]))

    def tuned():
        case.distance(problem.model.mean(theta) + rng.standard_normal((BLOCK, len(factor))) @ factor)

    return {"plain": plain, "tuned": tuned} if problem.study.model.kind == "quadratic" else {"tuned": tuned}


def save_case(result, path):
    run, dataset, problem = result.runs()[0], result.dataset("gaussian", 20, 0), result.arrays("problem")
    case = {key: result.study["abc"][key] for key in ("particles", "quantile", "min_acceptance")}
    case |= {"ell": problem["x"], "lower": problem["lower"], "upper": problem["upper"]}
    np.savez(path, **case, **vars(dataset), thresholds=run["thresholds"])
    return dataset


def time_preset(preset, folder, replicates):
    """Return the seconds of a run and of each bare loop. They take turns, so that all meet the same load."""
    problem, rounds = ready_problem(load_study(preset, SETTINGS)), []
    for turn in range(ROUNDS):
        ours, _ = run_job(preset, folder / f"{preset}{turn}", f"study.replicates={replicates}")
        result = open_result(folder / f"{preset}{turn}")
        draws = sum(run.draws for run in result.runs())
        loops = bare_loops(problem, save_case(result, folder / "case.npz"), Case(folder / "case.npz"))
        rounds.append([ours, *(loop_seconds(loop, draws) for loop in loops.values())])
    ours, *bare = np.median(rounds, axis=0) / replicates
    print(f"{preset}: {1e3 * ours:.1f} ms a run of {draws / replicates:,.0f} draws")
    return ours, dict(zip(loops, bare, strict=True))


def time_peers(python, folder):
    for name, *options in PEERS:
        command = [python, Path(__file__).with_name("speed_peers.py").absolute(), name, "case.npz", *options]
        if subprocess.run(
            [python, "-c", f"import importlib.metadata as m; m.version('{name}')"], capture_output=True
        ).returncode:
            print(f"{name} is not installed")
            continue
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-2000:]
        peer, label = json.loads(done.stdout), " in batches of ".join([name, *options])
        errors = np.round(peer["errors"], 5)
        print(f"{label}: {peer['seconds']:.1f} s, {peer['draws']:,} draws, posterior SDs {errors}")
        yield label, peer["seconds"], LEAST_OVER_PEER[name]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--peers", metavar="PYTHON", type=os.path.abspath)
    parser.add_argument("--against", metavar="CHECKOUT", type=lambda path: Path(path).resolve())
    arguments = parser.parse_args()
    checks = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for preset in ("lensing", "quadratic"):
            ours, loops = time_preset(preset, folder, arguments.replicates)
            for kind, bare in loops.items():
                text = f"{preset}: {ours / bare:.2f} times the {kind} bare loop ({1e3 * bare:.1f} ms)"
                checks[text] = ours / bare <= MOST_OVER_BARE[kind]
        for peer, seconds, target in time_peers(arguments.peers, folder) if arguments.peers else ():
            checks[f"{seconds / ours:,.0f} times faster than {peer}"] = seconds / ours >= target
        if other := arguments.against:
            for case, ratio in compare_times(other, folder, SETTINGS, arguments.replicates):
                checks[f"{case}: {ratio:.2f} times the time of {other}"] = ratio <= MOST_OVER_OTHER
            for text, added in compare_imports(other, folder):
                checks[text] = not added
        _, megabytes = run_job("quadratic", folder / "large", "study.replicates=1", "abc.particles=10000")
        checks[f"M = 10,000: {megabytes:.0f} MB"] = megabytes < MOST_MEGABYTES
    for text, passed in checks.items():
        print("ok   " if passed else "WRONG", text)
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main())
