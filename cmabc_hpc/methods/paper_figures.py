"""The method "paper-figures": no runs, only the numbers behind the paper's Figures 2 and 4."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.surveys.lensing import check_lensing
from cmabc_hpc.methods.base import Job
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.models.lensing import convergence_spectrum
from cmabc_hpc.models.quadratic import quadratic_spectrum
from cmabc_hpc.stats import estimators
from cmabc_hpc.stats.parameters import Parameter, Parameters

#: The sampling study: C is the identity of this size.
SIZE = 10
N_S = (2, 3, 5, 7, 9, 11, 13, 15, 17, 20, 24, 30, 40, 55, 75, 100)
DRAWS = 10_000
ROUTES = {"wishart": estimators.draw_through_wishart, "normal": estimators.draw_through_normal}

_BATCH = 2000


def _finite_order(estimator: str, n_s: int) -> float:
    """The moments of a diagonal element are finite below this order: it is an inverse chi-square."""
    return np.inf if estimator == "covariance" else (n_s - SIZE) / 2


def _sample_cell(seed: int, draws: int, cell: tuple[str, str, int]) -> dict[str, float]:
    """A pool task: the sampled moments of element (1, 1), or NaN for those that do not exist."""
    estimator, route, n_s = cell
    rng = stream(seed, "estimators", *cell)
    sizes = np.diff([*range(0, draws, _BATCH), draws])
    element = [ROUTES[route](estimator, np.eye(SIZE), n_s, size, rng=rng)[:, 0, 0] for size in sizes]
    orders = {"mean": 1, "mean_error": 2, "variance": 2, "variance_error": 4}
    return {
        name: float(value) if orders[name] < _finite_order(estimator, n_s) else np.nan
        for name, value in estimators.sampled_moments(np.concatenate(element)).items()
    }


def sampling_study(seed: int, job: Job, draws: int = DRAWS) -> Record:
    """Return the moments of each estimator against n_s: analytic, and sampled by both routes."""

    def analytic(estimator: str, values: Array) -> Array:
        return np.array([estimators.moments(estimator, np.eye(SIZE), n_s) for n_s in values])[..., 0, 0].T

    curve = np.geomspace(2, max(N_S), 400)
    arrays: Record = {"p": SIZE, "draws": draws, "n_s": np.array(N_S), "curve_n_s": curve}
    cells = []
    for estimator in estimators.ESTIMATORS:
        arrays[f"curve/{estimator}"] = analytic(estimator, curve)[1]
        means, variances = analytic(estimator, arrays["n_s"])
        arrays |= {f"mean/{estimator}/analytic": means, f"variance/{estimator}/analytic": variances}
        for route in ROUTES:
            fewest = max(
                estimators.fewest_simulations(estimator, SIZE), SIZE + 1 if route == "wishart" else 2
            )
            cells += [(estimator, route, n_s) for n_s in N_S if n_s >= fewest]
    for (estimator, route, n_s), values in job.pool.map(_sample_cell, cells, seed, draws, label="estimators"):
        for name, value in values.items():
            arrays.setdefault(f"{name}/{estimator}/{route}", np.full(len(N_S), np.nan))[N_S.index(n_s)] = (
                value
            )
    return arrays


def _spectrum_at(study: Study, ell: Array, cosmology: tuple[float, float]) -> Array:
    """A pool task: the lensing spectrum, without alignments, at (Omega_m, sigma_8)."""
    moved = {
        name: Parameter(min=value / 2, max=value * 2, truth=value)
        for name, value in zip(("Omega_m", "sigma_8"), cosmology, strict=True)
    }
    return convergence_spectrum(replace(study, parameters=Parameters(study.parameters.tables | moved)), ell)


def fit_parabolas(ell: Array, spectra: Array, start: Array) -> Array:
    """Return (t, A) for three spectra, by least squares in ln C_ell.

    The first fit frees both parameters. The second refits only its amplitude, and the third only its tilt.
    """
    from scipy.optimize import least_squares

    def fit(spectrum: Array, held: Array, free: list[int]) -> Array:
        point = held.copy()

        def misfit(values: Array) -> Array:
            point[free] = values
            return np.log(quadratic_spectrum(point[0], point[1], ell) / spectrum)

        point[free] = least_squares(misfit, held[free], bounds=(0, np.inf)).x
        return point

    first = fit(spectra[0], start, [0, 1])
    return np.array([first, fit(spectra[1], first, [1]), fit(spectra[2], first, [0])])


def parabola_study(study: Study, job: Job) -> Record:
    """Return the real spectrum at the truth and with sigma_8 or Omega_m 10% higher, and their parabolas."""
    values = study.parameters.by_name(study.parameters.fiducial[None])
    cosmologies = np.concatenate([values["Omega_m"], values["sigma_8"]]) * [[1, 1], [1, 1.1], [1.1, 1]]
    ell = np.geomspace(25, 4000, 20)
    points = list(map(tuple, cosmologies.tolist()))
    found = dict(job.pool.map(_spectrum_at, points, study, ell, memory=3e8))
    spectra = np.array([found[point] for point in points])
    fits = fit_parabolas(ell, spectra, cosmologies[0])
    parabolas = np.array([quadratic_spectrum(t, amplitude, ell) for t, amplitude in fits])
    return {"ell": ell, "spectra": spectra, "parabolas": parabolas, "cosmologies": cosmologies, "fits": fits}


def plan(problem: Problem, name: str) -> list[RunKey]:
    """Check that the study has the paper's model. There are no runs."""
    if (
        problem.study.model.kind != "lensing"
        or not {"Omega_m", "sigma_8"} <= problem.parameters.tables.keys()
    ):
        raise InputError(f'study.methods: "{name}" needs the lensing model, with Omega_m and sigma_8.')
    if (bins := check_lensing(problem.study).bins) != 1:
        raise InputError(
            f'study.methods: "{name}" draws the spectrum of one redshift bin, but [survey] gives {bins}. '
            "Leave that method out."
        )
    return []


def execute(problem: Problem, keys: list[RunKey], job: Job) -> None:
    """There are no runs: `extras` does the work."""


def estimate(problem: Problem, key: RunKey, call_seconds: float) -> tuple[float, float]:
    """There are no runs to estimate."""
    return 0.0, 0.0


def extras(problem: Problem, job: Job) -> None:
    """Store the numbers of both figures, unless the folder has them."""
    if not job.store.has_arrays("estimators"):
        job.store.save_arrays("estimators", sampling_study(problem.study.seed, job))
    if not job.store.has_arrays("parabola"):
        job.store.save_arrays("parabola", parabola_study(problem.study, job))
