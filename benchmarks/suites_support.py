"""Problems made from public suites of simulations, for `calibrated_suites.py` and the tests.

docs/validation.md says where the data come from. A replicate returns the rank of the truth in the posterior of the
first parameter, the 68% half-width over the exact one, and whether the run warned.
"""

import warnings
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from cmabc_hpc import Grid, infer
from public_data import PUBLIC_DATA


def scored(name, truth, exact_sd, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        posterior = infer(*arguments, vectorized=True, **options)
    if posterior.unusable:
        return 1.0, np.inf, True
    low, high = posterior.interval(name, 0.6827)
    return (
        posterior.weights @ (posterior[name] < truth),
        (high - low) / 2 / exact_sd,
        bool(posterior.warnings),
    )


@dataclass
class Linear:
    """A model that is linear about `mean`, with (d, p) `slopes` in units of the exact error bars."""

    mean: np.ndarray
    slopes: np.ndarray
    #: Maps n_s and a generator to an observation and the simulations.
    draw: object
    guide: np.ndarray | None = None
    #: Maps n_s to the labels of the simulations' groups, if the user states them.
    groups: object = None
    covariance: np.ndarray | None = None

    @classmethod
    def of_suite(cls, rows, slopes, guide=None):
        """The exact error bars come from all the realisations, with Hartlap's factor."""
        count, size = rows.shape
        white = np.linalg.solve(
            np.linalg.cholesky(np.corrcoef(rows.T)), (slopes / rows.std(axis=0, ddof=1)).T
        )
        errors = np.sqrt(np.diag(np.linalg.inv(white.T @ white)) * (count - 1) / (count - size - 2))

        def draw(n_s, rng):
            chosen = rows[rng.choice(count, n_s + 1, replace=False)]
            return chosen[0], chosen[1:]

        return cls(rows.mean(axis=0), slopes * errors[:, None], draw, guide, covariance=np.cov(rows.T))

    def replicate(self, n_s, rng, **options):
        priors = {f"p{index}": (-1000, 1000) for index in range(len(self.slopes))}
        options |= {
            "guide": self.guide,
            "groups": self.groups and self.groups(n_s),
            "seed": int(rng.integers(2**31)),
        }
        return scored(
            "p0", 0, 1, *self.draw(n_s, rng), lambda theta: self.mean + theta @ self.slopes, priors, **options
        )


def paired(correlation, is_stated, size=60):
    """A straight line, with simulations in pairs of this correlation. An odd one stays alone."""

    def draw(n_s, rng):
        rows = rng.standard_normal((n_s + 1, size))
        rows[2::2] = correlation * rows[1:-1:2] + np.sqrt(1 - correlation**2) * rows[2::2]
        return rows[0], rows[1:]

    slopes = np.array([np.ones(size), np.linspace(-1, 1, size)])
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    return Linear(
        np.zeros(size), slopes, draw, np.ones(size), (lambda n_s: np.arange(n_s) // 2) if is_stated else None
    )


def _cfhtlens(statistic):
    """The realisations, and the slope of the grid's means in the lensing amplitude."""
    folder = PUBLIC_DATA / "cfhtlens_sims"
    matter, _, sigma = np.loadtxt(folder / "grid_parameters.txt").T
    amplitude = sigma**2 * (matter / 0.27) ** 1.2
    offsets, means = (
        amplitude - amplitude.mean(),
        np.load(folder / f"{statistic}_grid.npy").astype(float).mean(axis=1),
    )
    return np.load(folder / f"{statistic}_realisations.npy").astype(float), offsets @ means / (
        offsets @ offsets
    )


def _functionals():
    """Every second threshold of the three functionals, and their slopes in the amplitude and the noise's level."""
    rows, slope = _cfhtlens("minkowski")
    heights = np.linspace(-1, 1, 100) * 0.099 / 0.0708
    # The grid is noisy, so slopes are projected onto a Gaussian times a quartic, as perturbation theory has them.
    basis = np.linalg.qr(np.exp(-(heights[:, None] ** 2) / 2) * heights[:, None] ** np.arange(5)).Q
    smooth = basis @ basis.T
    level = -heights * (np.gradient(rows.mean(axis=0).reshape(3, -1), heights, axis=1) @ smooth)
    return rows[:, ::2], np.array([(slope.reshape(3, -1) @ smooth).ravel(), level.ravel()])[:, ::2]


def minkowski():
    return Linear.of_suite(*_functionals())


def minkowski_with_spectrum():
    (spectra, slope), (rows, slopes) = _cfhtlens("power"), _functionals()
    return Linear.of_suite(np.hstack([spectra, rows]), np.hstack([[slope, 2 * spectra.mean(axis=0)], slopes]))


class MassiveNus:
    """The 101 nodes in M_nu, Omega_m and sigma_8."""

    NAMES, FIDUCIAL = ("M_nu", "Omega_m", "sigma_8"), 51

    def __init__(self):
        self.nodes = np.loadtxt(PUBLIC_DATA / "massivenus/grid_parameters.txt")

    def slopes(self, values, node):
        """The (3, p) derivatives at one node of a quadratic fit to `values`."""
        terms = np.column_stack([np.ones(len(self.nodes)), self.nodes - self.nodes[node]])
        design = [terms[:, i] * terms[:, j] for i, j in combinations_with_replacement(range(4), 2)]
        return np.linalg.lstsq(np.transpose(design), values)[0][1:4]


def peaks():
    suite, folder = MassiveNus(), PUBLIC_DATA / "massivenus"
    rows = np.load(folder / "realisations.npy").astype(float)
    slopes = suite.slopes(np.loadtxt(folder / "grid_means.txt"), suite.FIDUCIAL)[[2, 1]]
    return Linear.of_suite(rows, slopes, rows.mean(axis=0))


class PeakGrid(MassiveNus):
    """S8 from a grid of `count` nodes, with the truth at one of the 60 inner nodes, which the grid lacks.

    A node's mean has `node_areas` fields of 1,225 square degrees, and the survey has `survey_areas`.
    """

    def __init__(self, count, node_areas, survey_areas):
        super().__init__()
        self.count, self.node_areas, self.survey_areas = count, node_areas, survey_areas
        self.counts = np.load(PUBLIC_DATA / "massivenus_nodes/sums.npy").astype(float)
        self.s8 = self.nodes[:, 2] * np.sqrt(self.nodes[:, 1] / 0.3)
        offsets = self.nodes - self.nodes.mean(axis=0)
        inner = np.sum(offsets @ np.linalg.inv(np.cov(offsets.T)) * offsets, axis=1).argsort()[:60]
        self.truths = inner[inner != self.FIDUCIAL]

    def exact_sd(self, node):
        """Fisher's, for a perfect model, with the covariance of the 30 nodes nearest in S8."""
        means = self.counts.mean(axis=1, keepdims=True)
        near = np.abs(self.s8 - self.s8[node]).argsort()[:30]
        covariance = np.cov(np.vstack(((self.counts - means) / np.sqrt(means))[near]).T)
        slopes = self.slopes(np.log(means[:, 0]), node) * np.sqrt(means[node])
        fisher = self.survey_areas * slopes @ np.linalg.solve(covariance, slopes.T)
        fisher += np.diag(12 / np.ptp(self.nodes, axis=0) ** 2)
        gradient = self.s8[node] * np.array([0, 0.5, 1]) / np.append(1, self.nodes[node, 1:])
        return np.sqrt(gradient @ np.linalg.solve(fisher, gradient))

    def fields(self, node, count, rng):
        """Each node draws its own, since fields of one number share their seed between nodes."""
        return self.counts[node, rng.permutation(self.counts.shape[1])[:count]]

    def replicate(self, n_s, rng):
        """With n_s = 0, the grid's own scatter stands in for the simulations."""
        truth, areas = rng.choice(self.truths), self.survey_areas
        used = rng.permutation(np.delete(np.arange(len(self.nodes)), truth))[: self.count]
        grid = Grid(
            self.nodes[used], [areas * self.fields(node, self.node_areas, rng).mean(axis=0) for node in used]
        )
        options = {"covariance_scale": self.node_areas / areas}
        if n_s:
            rows = areas * self.fields(self.FIDUCIAL, n_s, rng)
            options = {
                "simulations": rows,
                "covariance_scale": 1 / areas,
                "simulated_at": self.nodes[self.FIDUCIAL],
            }
        options |= {"model": grid, "guide": "poisson", "derived": {"S8": "sigma_8 * sqrt(Omega_m / 0.3)"}}
        options["priors"] = dict(
            zip(self.NAMES, zip(self.nodes.min(axis=0), self.nodes.max(axis=0), strict=True), strict=True)
        )
        observed = self.fields(truth, areas, rng).sum(axis=0)
        return scored(
            "S8", self.s8[truth], self.exact_sd(truth), observed, seed=int(rng.integers(2**31)), **options
        )
