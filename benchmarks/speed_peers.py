"""Times one run of another ABC code on the case that speed.py saved. It prints one line of JSON.

    python benchmarks/speed_peers.py cosmoabc|pyabc|elfi CASE.npz [ELFI's batch size]

It imports nothing of this project, so the peers can live in an environment of their own. Each runs in one
process, with the same lean model, and ends at the same point: cosmoabc by the same rule, the others by being
given our run's thresholds. Imports are not timed.
"""

import contextlib
import importlib
import json
import logging
import sys
import time

import numpy as np


class Case:
    def __init__(self, path):
        self.__dict__.update(np.load(path))
        self.x, self.weights = np.log10(self.ell), 1 / (self.factor**2).sum(axis=0)
        self.rng, self.draws = np.random.default_rng(1), 0
        self.particles = int(self.particles)

    def simulate(self, t, amplitude):
        """For numbers, or for columns of them."""
        self.draws += np.size(t)
        noise = self.rng.standard_normal((*np.shape(t)[:1], len(self.factor))) @ self.factor
        return amplitude**2 * 10 ** (-5.95 - 0.176 * (self.x - 6.05 * t) ** 2 - self.x) + noise

    def distance(self, simulated):
        return np.sqrt((simulated - self.observation) ** 2 @ self.weights)


def run_cosmoabc(cosmoabc, case):
    priors = {
        name: {"func": cosmoabc.flat_prior, "pmin": low, "pmax": high, "min": low, "max": high}
        for name, low, high in zip("tA", case.lower, case.upper, strict=True)
    }
    sampler = cosmoabc.ABC(
        {
            "dataset1": case.observation[:, None],
            "simulation_func": lambda values: case.simulate(values["t"], values["A"]),
            "distance_func": lambda simulated, _: [case.distance(simulated)],
            "simulation_input": {},
            "param_to_fit": ["t", "A"],
            "prior": priors | {"sequence": ["t", "A"]},
            "M": case.particles,
            "Mini": 2 * case.particles,
            "qthreshold": float(case.quantile),
            "delta": float(case.min_acceptance),
            "dist_dim": 1,
            "file_root": "run",
            "split_output": [1],
            "ncores": 0,
            "screen": False,
        }
    )
    sampler.fullABC(build_first_system=True)
    return np.loadtxt(f"run{sampler.T}.dat", skiprows=1)[:, :2], np.loadtxt(f"run{sampler.T}weights.dat")


def run_pyabc(pyabc, case):
    ranges = zip("tA", case.lower, case.upper - case.lower, strict=True)
    sampler = pyabc.ABCSMC(
        lambda values: {"y": case.simulate(values["t"], values["A"])},
        pyabc.Distribution(**{name: pyabc.RV("uniform", low, width) for name, low, width in ranges}),
        lambda simulated, _: case.distance(simulated["y"]),
        population_size=case.particles,
        eps=pyabc.ListEpsilon(case.thresholds.tolist()),
        sampler=pyabc.SingleCoreSampler(),
    )
    sampler.new("sqlite:///run.db", {"y": case.observation})
    table, weights = sampler.run(max_nr_populations=len(case.thresholds)).get_distribution()
    return table[["t", "A"]].to_numpy(), weights


def run_elfi(elfi, case):
    ranges = zip("tA", case.lower, case.upper - case.lower, strict=True)
    priors = [elfi.Prior("uniform", low, width, name=name) for name, low, width in ranges]
    simulator = elfi.Simulator(
        lambda t, amplitude, **_: case.simulate(t[:, None], amplitude[:, None]),
        *priors,
        observed=case.observation[None],
        name="y",
    )
    distance = elfi.Discrepancy(lambda simulated, observed: case.distance(simulated), simulator, name="d")
    sample = elfi.SMC(distance, batch_size=int(sys.argv[3]), seed=1).sample(
        case.particles, thresholds=case.thresholds.tolist(), bar=False
    )
    return np.column_stack([sample.samples["t"], sample.samples["A"]]), sample.weights


def main():
    name, case = sys.argv[1], Case(sys.argv[2])
    # ELFI 0.8.8 still uses names that NumPy 2 dropped.
    np.__dict__.update(Inf=np.inf, NINF=-np.inf)
    peer = importlib.import_module(name)
    logging.disable(logging.WARNING)
    start = time.process_time()
    with contextlib.redirect_stdout(sys.stderr):
        particles, weights = globals()[f"run_{name}"](peer, case)
    seconds = time.process_time() - start
    errors = np.sqrt(np.cov(particles.T, aweights=weights).diagonal())
    print(json.dumps({"seconds": seconds, "draws": case.draws, "errors": errors.tolist()}))


if __name__ == "__main__":
    main()
