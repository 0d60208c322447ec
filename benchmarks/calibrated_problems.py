"""Problems shaped like a survey's analysis, for the benchmarks and tests of abc-calibrated.

The first two parameters are the ones measured. Every other one is drawn from its prior in each replicate.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cmabc_hpc import infer


@dataclass
class Problem:
    """`draw_truth` takes a generator. `loudness` is the noise's SD at theta, over that of the simulations."""

    model: Callable
    priors: dict
    draw_truth: Callable
    simulated_at: np.ndarray
    covariance: np.ndarray
    exact_sd: float = np.nan
    options: dict = field(default_factory=dict)
    loudness: Callable = lambda theta: 1.0

    def replicate(self, n_s, seed, **options):
        """Return a truth and its posterior."""
        rng, root = np.random.default_rng(seed), np.linalg.cholesky(self.covariance)
        truth = self.draw_truth(rng)
        observed = self.model(truth[None])[0] + root @ rng.standard_normal(len(root)) * self.loudness(truth)
        simulations = self.model(self.simulated_at[None]) + rng.standard_normal((n_s, len(root))) @ root.T
        options = {"vectorized": True, "seed": int(rng.integers(2**31))} | self.options | options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return truth, infer(observed, simulations, self.model, self.priors, **options)


def normal(sd):
    return {"prior": "normal", "mean": 0.0, "sd": sd, "min": -6 * sd, "max": 6 * sd}


def linear(slopes, covariance, guide, nuisance_sd=(), offset=0.0):
    """A model with (d, p) `slopes`: two parameters with wide flat priors, and the rest with normal ones."""
    nuisance_sd = np.asarray(nuisance_sd, float)
    precision = slopes @ np.linalg.solve(covariance, slopes.T) + np.diag([0, 0, *nuisance_sd**-2])
    sd = np.sqrt(np.linalg.inv(precision).diagonal())
    priors = {name: (-300 * width, 300 * width) for name, width in zip("ab", sd, strict=False)}
    priors |= {f"c{index}": normal(width) for index, width in enumerate(nuisance_sd)}
    return Problem(
        lambda theta: offset + theta @ slopes,
        priors,
        lambda rng: np.append([0, 0], rng.normal(0, nuisance_sd)),
        np.zeros(len(slopes)),
        covariance,
        sd[0],
        {"guide": guide},
    )


def cosines(count, size):
    return np.cos(np.pi * np.arange(count)[:, None] * (np.arange(size) + 0.5) / size)


def chain(size, correlation):
    """Each point has this correlation with the one before."""
    return correlation ** np.abs(np.arange(size) - np.arange(size)[:, None])


def plain(size=60):
    """White noise and the right guide."""
    return linear(cosines(2, size), np.eye(size), np.ones(size))


def nuisance(count=6, each=10, sd=5.0, mode=3.0):
    """`a` is degenerate with amplitudes of blocks, which one mode of the noise moves together."""
    blocks = np.kron(np.eye(count + 1), np.ones(each)) / np.sqrt(each)
    tilt = np.resize(np.linspace(-1, 1, each), blocks.shape[1])
    amplitudes = np.linspace(0.7, 1.3, count)[:, None] * blocks[:-1] + blocks[-1] / 2
    shared = mode * blocks[:-1].sum(axis=0)
    slopes = np.vstack([blocks[-1], tilt / np.linalg.norm(tilt), amplitudes])
    return linear(slopes, np.eye(len(tilt)) + np.outer(shared, shared), np.ones(len(tilt)), [sd] * count)


def survey(size=200, count=28, correlation=0.5, seed=0):
    """Many nuisances, from tight to loose, each partly like `a` and `b`; and a diagonal guide."""
    slopes = cosines(count + 2, size) * np.sqrt(2 / size)
    slopes[2:] += np.random.default_rng(seed).normal(0, 0.4, (2, count)).T @ slopes[:2]
    return linear(slopes, chain(size, correlation), np.ones(size), np.geomspace(0.3, 10, count))


def decades(size=100, span=4.0, blocks=1):
    """Spectra that fall steeply, with 10% noise and no guide."""
    spectrum = np.tile(np.logspace(0, -span, size // blocks), blocks)
    return linear(spectrum * cosines(2, len(spectrum)), np.diag(spectrum**2 / 100), None, offset=spectrum)


def correlated(size=30, correlation=0.97, white=0.0):
    """Neighbours are strongly correlated, as in xi+, and the guide is the diagonal."""
    x = np.linspace(0, 1, size)
    slopes = np.array([np.exp(-4 * x) + np.exp(-100 * (x - 0.3) ** 2), x])
    return linear(slopes, chain(size, correlation) + white * np.eye(size), np.ones(size))


def louder(size=60, factor=1.5):
    """The noise grows with the signal, which is `factor` times that of the simulations."""
    signal = np.linspace(2, 1, size)
    problem = linear(signal * cosines(2, size), np.diag(signal**2 / 25), None, offset=signal)
    problem.exact_sd *= factor
    problem.draw_truth, problem.loudness = lambda rng: np.array([factor - 1, 0]), lambda theta: 1 + theta[0]
    problem.priors["a"] = (-0.9, 5)
    problem.options["guide"] = lambda theta: (signal * (1 + theta[0])) ** 2
    return problem


def bounded(count=4, reach=7.0):
    """Well-measured nuisances with flat priors, so that some lie near a bound. `exact_sd` ignores bounds."""
    slopes = cosines(count + 2, 40) / np.sqrt(20)
    slopes[2:] += slopes[0] / 2
    problem, bounds = (
        linear(slopes, chain(40, 0.3), np.ones(40), [1e3] * count),
        reach * np.linspace(1, 3, count),
    )
    problem.priors |= {f"c{index}": (-bound, bound) for index, bound in enumerate(bounds)}
    problem.draw_truth = lambda rng: np.append([0, 0], rng.uniform(-bounds, bounds))
    return problem


def curved(bins=3, bands=8, noise=0.12):
    """A toy of tomographic shear, with 6 + 2 `bins` parameters and every truth drawn from the prior.

    Omega_m and sigma_8 lie on a curved ridge. The data hardly constrain h and the feedback within their bounds.
    The shifts have a correlated prior, and the guide lacks a mode that moves all points together.
    """
    first, second = (np.repeat(index, bands) for index in np.triu_indices(bins))
    ell, depth = np.resize(np.linspace(-1, 1, bands), len(first)), np.linspace(0.4, 1.1, bins)

    def model(theta):
        matter, sigma, tilt, h, feedback, alignment = theta.T[:6, :, None]
        z, gain = depth + theta[:, 6 : 6 + bins], 1 + theta[:, 6 + bins :]
        kernel = gain * (z ** (0.9 - 0.4 * matter) * (matter / 0.3) ** 0.6 - 0.03 * alignment / z)
        shape = np.exp(ell * (2 * tilt - 1.92 + 0.8 * matter * h) - 0.1 * feedback * (1 + ell) ** 2 / 4)
        return kernel[:, first] * kernel[:, second] * shape * (sigma / 0.8) ** (2.3 + 0.3 * ell)

    flat = {"Omega_m": (0.15, 0.5), "sigma_8": (0.6, 1.05), "n": (0.87, 1.07), "h": (0.64, 0.82)}
    flat |= {"feedback": (0, 2), "A_IA": (-3, 3)}
    shifts, shift_covariance = [f"dz_{index}" for index in range(bins)], 0.015**2 * chain(bins, 0.5)
    priors = flat | dict.fromkeys(shifts, (-0.1, 0.1)) | {f"m_{index}": normal(0.01) for index in range(bins)}

    def draw_truth(rng):
        drawn = rng.multivariate_normal(np.zeros(bins), shift_covariance)
        return np.concatenate(
            [rng.uniform(*np.transpose(list(flat.values()))), drawn, rng.normal(0, 0.01, bins)]
        )

    fiducial = np.append([0.3, 0.8, 0.96, 0.7, 1, 0], np.zeros(2 * bins))
    mean = model(fiducial[None])[0]
    guide = np.outer(mean, mean) * noise**2 * chain(len(mean), 0.3)
    joint = {"shifts": {"parameters": shifts, "mean": np.zeros(bins), "covariance": shift_covariance}}
    options = {"guide": guide, "joint_priors": joint, "derived": {"S8": "sigma_8 * sqrt(Omega_m / 0.3)"}}
    covariance = guide + np.outer(mean, mean) * (noise / 6) ** 2
    return Problem(model, priors, draw_truth, fiducial, covariance, options=options)


def region_rank(posterior, first, second, truth):
    """The weight of a pair's posterior that lies nearer its centre than the truth does."""
    if posterior.unusable:
        return 1.0
    pair, truth = posterior.joint(first, second), np.asarray(truth)
    samples, shares = pair.samples, pair.weights
    for _ in range(20):
        centre = shares @ samples / shares.sum()
        inverse = np.linalg.inv(((samples - centre).T * shares) @ (samples - centre) / shares.sum())
        squares = np.sum((samples - centre) @ inverse * (samples - centre), axis=1)
        shares = pair.weights / (2 + squares)
    return pair.weights @ (squares < (truth - centre) @ inverse @ (truth - centre))
