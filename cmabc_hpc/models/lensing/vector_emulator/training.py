"""Fits the polynomials to direct calls, which are tasks of the pool, and checks them against further ones.

Nodes are added in rounds until the fit's leave-one-out error is small against the data's error bars. Most of
them cover the prior. The others lie where the spectrum is nearest the data, and weigh more.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.emulation import polynomial
from cmabc_hpc.emulation.disk_cache import Arrays
from cmabc_hpc.models.lensing.emulation import NEAR_CHECKS, Checks, Goal
from cmabc_hpc.models.lensing.vector_emulator.polynomials import BEND, Domain, Polynomials, mixture
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.spectra import TASK_MEMORY, at_amplitude

if TYPE_CHECKING:
    from cmabc_hpc.parallel.pool import Pool

#: The aim for sqrt(delta chi^2) near the data, which bounds the shift of any parameter in its own error bars.
#: It is multiplied by the number of variables, as each makes accuracy more expensive, up to `_LOOSEST`.
_TOLERANCE, _LOOSEST = 0.005, 0.05

#: Data with large error bars still get a spectrum that is this close, as a fraction. With more than two
#: variables it grows in proportion to their number.
_RELATIVE_TOLERANCE = 2e-4

_FAR_WEIGHT = 0.06
_NEAR_FRACTION = 0.1
_PRIOR_CHECKS = 20


def most_nodes(variables: int) -> int:
    """Return the number of direct calls after which a fit stops, however good it is."""
    return min(300 * variables, 2400) + 1


@dataclass(frozen=True, eq=False)
class Task:
    """Everything that the polynomials depend on."""

    theory: Theory
    domain: Domain
    goal: Goal


def _direct(theory: Theory, names: tuple[str, ...], point: tuple[int, list[float]]) -> Array:
    return theory.parts(dict(zip(names, point[1], strict=True)))


def _call(task: Task, theta: Array, pool: Pool, label: str) -> Array:
    """Return the (3, n, p) parts at rows of theta, in their order whichever worker finishes first."""
    parts = np.empty((3, len(theta), len(task.goal.target)))
    points = enumerate(theta.tolist())
    for (row, _), result in pool.map(
        _direct, points, task.theory, task.domain.names, memory=TASK_MEMORY, label=label
    ):
        parts[:, row] = result
    return parts


def _dark_fraction(task: Task, theta: Array) -> Array:
    values = task.theory.probes.held | dict(zip(task.domain.names, theta.T, strict=True))
    return np.broadcast_to(1 - values["Omega_b"] / values["Omega_m"], len(theta))


def _covering_points(task: Task, count: int) -> Array:
    """The fiducial point, the corners if they are few, and a sequence that crowds to the prior's edges."""
    size = len(task.domain.columns)
    # A Kronecker sequence in the generalised golden ratio, under the map that makes Chebyshev's nodes.
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (size + 1))
    x = np.cos(np.pi * ((0.5 + np.outer(ratio ** -np.arange(1.0, size + 1), np.arange(1, 2 * count))) % 1))
    if 0 < size <= 3:
        x = np.hstack([np.array(list(itertools.product([-1.0, 1.0], repeat=size))).T, x])
    theta = np.vstack([task.goal.fiducial, task.domain.theta(x)])
    if (column := task.domain.bend) is not None:
        # Every fifth point goes where halofit bends, or just below.
        rows = np.arange(2**size + 1 if size <= 3 else 1, len(theta), 5)
        start = max(BEND - 0.12, task.domain.lower[column])
        turns = np.arange(len(rows)) * np.sqrt(2) % 1
        theta[rows, column] = start + (task.domain.upper[column] - start) * np.cos(np.pi / 2 * turns)
    return theta[_dark_fraction(task, theta) > 0][:count]


def _positive_parts(task: Task, parts: Array) -> tuple[Array, Array]:
    """Return the logarithms that the emulator holds, and the sign of the first part, which odd windows can turn."""
    domain = task.domain
    sign = np.sign(parts[0, 0])
    shear, cross, aligned = signed = parts * sign
    positive = np.array([shear, shear - cross, shear + aligned][: 2 + domain.quadratic])
    if domain.amplitude is not None:
        total = at_amplitude(signed, domain.amplitude, domain.quadratic)
        if np.all(total > 0.25 * shear):
            positive = total[None]
    if not np.all(positive > 0):
        point = np.flatnonzero((positive <= 0).any(axis=(0, 1)))[0]
        raise InputError(
            f"the lensing signal in data point {point + 1} is zero or changes sign, which the emulator "
            "cannot follow. Check its band window and n(z), or set model.emulator = false."
        )
    return np.log(positive), sign


def _fit(task: Task, theta: Array, parts: Array, weights: Array, amplitudes: Array) -> tuple[Arrays, bool]:
    """Return an emulator's arrays, and whether it meets the tolerance at each of the `amplitudes`."""
    nodes, failed = task.domain.variables(theta), ~np.isfinite(parts.sum(axis=(0, 2)))
    # Where baryons outweigh dark matter, P(k) swings too deeply to follow; that must not spoil the rest.
    dark = _dark_fraction(task, theta)
    weights = weights * (dark / min(0.5, dark[0])).clip(0.15, 1) ** 4
    x, weights = nodes[:, ~failed], weights[~failed]
    logs, sign = _positive_parts(task, parts[:, ~failed])
    centre = np.average(logs, axis=1, weights=weights**2)
    typical = np.exp(centre) * sign
    # To first order, an error in the logarithms moves the data vector by these multiples of it.
    slopes = [np.array(mixture(amplitude, len(logs)))[:, None] * typical for amplitude in amplitudes]
    whitened = [
        task.goal.errors.whiten(np.einsum("knp,kp->np", logs - centre[:, None], slope)) for slope in slopes
    ]
    values = np.hstack(whitened) / np.sqrt(len(amplitudes))
    signal = np.linalg.norm(task.goal.errors.whiten(typical[0]))
    size = len(task.domain.columns)
    tolerance = min(_TOLERANCE * size, _LOOSEST, _RELATIVE_TOLERANCE * max(1, size / 2) * signal)
    first = _bend_terms(task.domain) if np.count_nonzero(x[-1:] > 0) >= 20 else []
    exponents, error = polynomial.choose_terms(
        x, _leading_modes(values, tolerance), weights, tolerance, first
    )
    coefficients = np.array([polynomial.fit(exponents, x, part, weights) for part in logs])
    arrays: Arrays = {
        "exponents": exponents,
        "coefficients": coefficients,
        "sign": sign,
        "nodes": nodes,
        "failed": failed,
    }
    return arrays, error <= tolerance


def _bend_terms(domain: Domain) -> list[polynomial.Term]:
    """A cubic across the bend, whose size changes with the amplitude of the fluctuations."""
    if domain.bend is None:
        return []
    amplitude = tuple(int(domain.names[column] in ("sigma_8", "S8")) for column in domain.columns)
    return [(*(times * one for one in amplitude), power) for times in range(3) for power in range(4)]


def _leading_modes(values: Array, tolerance: float) -> Array:
    """Rotate the columns, and drop those that hold far less than `tolerance`: a long vector has few modes."""
    left, spread, _ = np.linalg.svd(values, full_matrices=False)
    tail = np.sqrt(np.cumsum(spread[::-1] ** 2)[::-1] / len(values))
    count = max(1, np.count_nonzero(tail > 0.1 * tolerance))
    return left[:, :count] * spread[:count]


def _nearest_the_data(task: Task, emulator: Polynomials, count: int, *, rng: np.random.Generator) -> Array:
    """Return the `count` prior draws, of ten times as many, that are nearest the target, best first."""
    theta = task.goal.prior.draw(int(count / _NEAR_FRACTION), rng=rng)
    theta = theta[_dark_fraction(task, theta) > 0]
    blocks = np.array_split(theta, 1 + len(theta) // 512)
    misfit = [
        (emulator(block) - task.goal.target) ** 2 @ (1 / task.goal.errors.variances) for block in blocks
    ]
    return theta[np.argsort(np.concatenate(misfit), kind="stable")[:count]]


def _errors(task: Task, emulator: Polynomials, theta: Array, parts: Array) -> Array:
    """Return the largest relative error and the largest sqrt(delta chi^2) at rows of theta."""
    amplitude, quadratic = task.domain.amplitudes(theta), task.domain.quadratic
    exact = at_amplitude(parts, amplitude, quadratic)
    error = emulator(theta) - exact
    valid = np.isfinite(error).all(axis=1)
    if not valid.any():
        return np.full(2, np.nan)
    # Where the terms cancel, the error is taken relative to a quarter of the sum of their sizes.
    size = np.maximum(np.abs(exact), at_amplitude(np.abs(parts), np.abs(amplitude), quadratic) / 4)
    chi = np.linalg.norm(task.goal.errors.whiten(error[valid]), axis=1)
    return np.array([np.abs(error / size)[valid].max(), chi.max()])


def train(task: Task, pool: Pool) -> Arrays:
    """Return the arrays of `Polynomials` and of their `Checks`, with "near_errors" and "prior_errors"."""
    # Not the study's seed: every study with the same model shares one emulator.
    rng = np.random.default_rng(0)
    domain, size = task.domain, len(task.domain.columns)
    budget = most_nodes(size)
    covering = _covering_points(task, budget)
    theta = covering[: 1 + 16 * size]
    parts, weights = _call(task, theta, pool, "emulator, round 1"), np.full(len(theta), _FAR_WEIGHT)
    arrays, _ = _fit(task, theta, parts, weights, np.unique(domain.amplitudes(task.goal.fiducial[None])))

    near = _nearest_the_data(task, Polynomials(domain, arrays), NEAR_CHECKS + budget, rng=rng)
    checks = np.vstack([near[:NEAR_CHECKS], task.goal.prior.draw(_PRIOR_CHECKS, rng=rng)])
    spread = np.ravel(domain.amplitudes(near))
    amplitudes = np.unique(spread.mean() + spread.std() * np.array([-1, 1]))
    near, covering = rng.permutation(near[NEAR_CHECKS:]), covering[len(theta) :]
    for number in itertools.count(2):
        share = min(max(len(theta) // 8, 8 * size), (budget - len(theta)) // 4, len(near), len(covering) // 3)
        if not share:
            break
        fresh = np.vstack([near[:share], covering[: 3 * share]])
        near, covering = near[share:], covering[3 * share :]
        theta = np.vstack([theta, fresh])
        parts = np.concatenate([parts, _call(task, fresh, pool, f"emulator, round {number}")], axis=1)
        weights = np.concatenate([weights, np.repeat([1, _FAR_WEIGHT], [share, 3 * share])])
        arrays, accurate = _fit(task, theta, parts, weights, amplitudes)
        if accurate:
            break

    emulator, exact = Polynomials(domain, arrays), _call(task, checks, pool, "emulator, check")
    vectors = at_amplitude(exact, domain.amplitudes(checks), domain.quadratic)
    arrays |= Checks.of(vectors, emulator(checks), task.goal).arrays()
    return arrays | {
        "near_errors": _errors(task, emulator, checks[:NEAR_CHECKS], exact[:, :NEAR_CHECKS]),
        "prior_errors": _errors(task, emulator, checks, exact),
    }
