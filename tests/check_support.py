"""Small studies for the tests of the check command, and for benchmarks/check_rates.py.

They have two probes of 12 points. Their noise is correlated within and between the probes, which the guide lacks.
"""

import json
import math

import numpy as np

from cmabc_analysis import open_result
from cmabc_hpc.app.cli.arguments import parse_arguments
from cmabc_hpc.app.cli.commands import run_command
from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.core.errors import JobError
from cmabc_hpc.methods.check.agreement import compare_probes
from cmabc_hpc.parallel.serial import SerialPool
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.samplers.calibrated.search.levenberg_marquardt import Fit
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.noise import simulation_parts

X = np.tile(np.linspace(-1, 1, 12), 2)
SLOPES = np.array([np.repeat([1.0, 0.6], 12), X])
TRUTH = np.array([10.0, 2.0])
RANGES = {"a": {"min": 0, "max": 20}, "b": {"min": -8, "max": 12}}
PARAMETERS = study_from_table({"model": {"kind": "python"}, "parameters": RANGES}).parameters
COVARIANCE = Covariance(np.kron([[1, 0.7], [0.7, 1]], 0.5 ** np.abs(np.arange(12) - np.arange(12)[:, None])))


def errors_of(slopes):
    """The error bars that the diagonal guide's weights give the amplitudes of `slopes`."""
    weights = np.linalg.pinv(slopes)
    return np.sqrt(np.diag(weights.T @ COVARIANCE.values @ weights))


def write_study(folder, rng, *, n_s=10, nodes=0, groups=1, scale=1.0, drawn=False, skewed=False, bias=0.0):
    """Write a study and its files, and return its path. With `nodes`, its model is a noisy grid.

    With `bias` it has no observation, and its simulations are so many error bars in `a` off its truth.
    """

    def noise(count):
        white = rng.gamma(4, 0.5, (count, 24)) - 2 if skewed else rng.standard_normal((count, 24))
        return COVARIANCE.colour(white)

    folder.mkdir(parents=True, exist_ok=True)
    rows = noise(n_s)
    if groups > 1:
        rows = 0.6 * rows + 0.8 * noise(n_s // groups).repeat(groups, axis=0)
    rows += bias * errors_of(SLOPES)[0] * SLOPES[0]
    np.savetxt(folder / "observed.txt", TRUTH @ SLOPES + noise(1)[0])
    np.savetxt(folder / "simulations.txt", TRUTH @ SLOPES + rows / math.sqrt(scale))
    np.savetxt(folder / "covariance.txt", COVARIANCE.values)
    (folder / "model.py").write_text(f"def mean(theta):\n    return theta @ {SLOPES.tolist()}\n")
    table = {
        "model": {"kind": "python", "function": "model.py:mean", "vectorized": True},
        **{f"parameters.{name}": dict(limits) for name, limits in RANGES.items()},
        "data": {"observed": "observed.txt", "blocks": [12, 12]},
        "covariance": {"truth": "covariance.txt"}
        if drawn
        else {"simulations": "simulations.txt", "scale": scale},
        "study": {"methods": ["abc-calibrated"], "n_s": n_s},
        "calibrated": {"particles": 200},
    }
    if groups > 1:
        table["covariance"]["groups"] = groups
    if bias:
        del table["data"]["observed"]
        table["parameters.a"]["truth"], table["parameters.b"]["truth"] = TRUTH.tolist()
        table["study"]["n_s"] = 10
    if nodes:
        theta = TRUTH + rng.uniform(-4, 4, (nodes, 2))
        np.savetxt(folder / "nodes.txt", theta, header="a b")
        np.savetxt(folder / "means.txt", theta @ SLOPES + noise(nodes))
        table["model"] = {
            "kind": "grid",
            "parameters": "nodes.txt",
            "means": "means.txt",
            "interpolation": "linear",
        }
    lines = [
        line
        for name, keys in table.items()
        for line in (f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items()))
    ]
    (folder / "study.toml").write_text("\n".join([f"seed = {rng.integers(2**31)}", *lines]))
    return folder / "study.toml"


def check(study, *words, out="out"):
    """Run the command in this process, and return the arrays that it has stored."""
    arguments = parse_arguments(["check", str(study), "--out", str(study.parent / out), *map(str, words)])
    try:
        run_command(arguments, SerialPool(), math.inf)
    except JobError as error:
        if "fails its check" not in str(error):
            raise
    return open_result(study.parent / out).arrays("check")


def least_p_value(n_s, rng, *, shift=0.0, parts=2):
    """The test of agreement on one replicate. The first part's `a` is off by `shift` errors of that difference."""
    probes = {str(index): points for index, points in enumerate(np.split(np.arange(24), parts))}
    own = SLOPES[0] * np.isin(np.arange(24), probes["0"])
    rows = TRUTH @ SLOPES + COVARIANCE.draw(n_s + 1, rng=rng)
    observed = rows[0] + shift * errors_of(np.vstack([SLOPES, own]))[-1] * own
    starts = np.arange(24) % 12 == 0
    metric = Metric(
        Covariance(np.ones(24)), simulation_parts(rows[1:]), rows[1:].mean(axis=0), starts, learns=True
    )
    theta = np.linalg.lstsq(metric.whiten(SLOPES).T, metric.whiten(observed[None])[0])[0]
    fit = Fit(theta, theta @ SLOPES, SLOPES, np.empty(0), np.empty(0), 0.0)
    return compare_probes(fit, observed, metric, PARAMETERS, probes, rng)["probe_p_values"].min()
