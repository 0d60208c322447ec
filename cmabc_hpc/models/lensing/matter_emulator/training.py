"""Fits the shared emulator, checks it against a study's error bars, and refines it near data that need more."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.emulation.disk_cache import Arrays, cached, entry_path
from cmabc_hpc.models.lensing.emulation import LARGE_ERROR, Checks, Goal
from cmabc_hpc.models.lensing.matter_emulator.emulated_theory import EmulatedTheory
from cmabc_hpc.models.lensing.matter_emulator.light_cone import fit_light_cone
from cmabc_hpc.models.lensing.matter_emulator.linear_power import fit_linear, fit_loops
from cmabc_hpc.models.lensing.matter_emulator.near_data import Laplace
from cmabc_hpc.models.lensing.matter_emulator.nodes import Box, checking_sets, compute_sets, covering_sets
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.limber import SHELLS
from cmabc_hpc.theory.matter.tables import Matter
from cmabc_hpc.theory.spectra import TASK_MEMORY

if TYPE_CHECKING:
    from cmabc_hpc.parallel.pool import Pool

#: The aim for the largest sqrt(delta chi^2) of the checks near the data.
_TOLERANCE = 0.2

#: The fewest of these shells that meet it are used. Failing that, the fewest within this factor of the finest.
_SHELLS, _AS_GOOD = (192, 384, SHELLS), 1.2

#: Each time that error exceeds the next of these, half as many sets as cover the prior are added near the data.
#: The second is the level of the warning, since HMcode's own rounding is 0.1 for a survey like Euclid.
_REFINE_ABOVE = _TOLERANCE, LARGE_ERROR

#: Checks are drawn as from a posterior of few simulations, and nodes so widely that they surround those.
_CHECK_WIDTH, _NODE_WIDTH = 1.2, 2.5

#: Fewer shells than a direct call's must hold to this share of the signal, at so many draws from the prior.
_SHELL_TOLERANCE, _SHELL_CHECKS = 2e-3, 128

#: Nodes near the data weigh this much more than the others.
_NEAR_WEIGHT = 10.0

#: The region near the data is small, so a set needs fewer nodes there.
_NEAR_DRAWS = 8

#: A fit holds a few copies of each node's table, and a few matrices of nodes by nodes.
FIT_BYTES_A_NODE = 350e3


@dataclass(frozen=True, eq=False)
class Task:
    """Everything that a study's emulator depends on. `free` names the columns of theta."""

    theory: Theory
    box: Box
    free: tuple[str, ...]
    goal: Goal

    @property
    def columns(self) -> list[int]:
        """Where the box's parameters stand in theta."""
        return [self.free.index(name) for name in self.box.names]

    def emulated(self, arrays: Arrays, shells: int) -> EmulatedTheory:
        """Return the study's model with these fits, on so many shells."""
        return EmulatedTheory(self.theory, self.box, self.free, arrays, shells)


def _fit_entry(
    fit: Callable[..., Arrays], box: Box, covering: list[Array], near: list[Array]
) -> tuple[Path, tuple[Any, ...]]:
    """Return a fit's place in the cache, and its arguments but the universes."""
    points = np.vstack(covering + near)
    weights = np.where(np.arange(len(points)) < sum(map(len, covering)), 1, _NEAR_WEIGHT)
    grid = (box.reach, box.redshifts) if fit is fit_light_cone else ()
    settings = *grid, box.values(points), weights
    return entry_path(fit.__name__.replace("_", "-"), fit, (box.power, box.reach, settings)), settings


def has_shared_fit(box: Box) -> bool:
    """Whether the cache holds the fit over the whole box."""
    covering = covering_sets(box)
    return bool(covering) and _fit_entry(fit_light_cone, box, covering, [])[0].is_file()


def _fit(task: Task, covering: list[Array], near: list[Array], pool: Pool) -> Arrays:
    """Return the arrays of all the fits that the study needs. Each is cached by itself."""
    box, probes = task.box, task.theory.probes
    if not covering:
        raise InputError("nearly all of the prior has more baryons than matter. Check Omega_m and Omega_b.")

    @cache
    def universes() -> list[Matter | None]:
        label = "emulator, near the data" if near else "emulator"
        found = compute_sets(box, covering + near, pool, label, TASK_MEMORY)
        if 2 * found.count(None) > len(found):
            raise InputError(
                f"{box.power.name} fails in most of the cosmological prior. Narrow the ranges of "
                f"{', '.join(box.names)}."
            )
        return found

    def compute(fit: Callable[..., Arrays], settings: tuple[Any, ...]) -> Arrays:
        memory = TASK_MEMORY + FIT_BYTES_A_NODE * len(universes())
        [(_, arrays)] = pool.map(fit, [universes()], *settings, memory=memory)
        return arrays

    arrays: Arrays = {}
    needs: dict[Callable[..., Arrays], bool] = {
        fit_light_cone: True,
        fit_linear: probes.clustering != "limber",
        fit_loops: probes.has_tatt,
    }
    for fit in filter(needs.get, needs):
        path, settings = _fit_entry(fit, box, covering, near)
        arrays |= cached(path, partial(compute, fit, settings))
    return arrays


def _exact(task: Task, sets: list[Array], others: Array, pool: Pool) -> tuple[Array, Array]:
    """Return rows of theta at the cosmologies `sets`, with the systematics of `others`, and their exact vectors."""
    universes = compute_sets(task.box, sets, pool, "emulator, check", TASK_MEMORY)
    theta = np.tile(others, (len(universes), 1))
    exact = np.full((len(theta), len(task.goal.target)), np.nan)
    if sets:
        theta[:, task.columns] = np.vstack(sets)
    for row, vector, matter in zip(theta.tolist(), exact, universes, strict=True):
        if matter is not None:
            vector[:] = task.theory.vector(dict(zip(task.free, row, strict=True)), matter)
    return theta, exact


def _largest_errors(goal: Goal, checks: Checks, *, near: bool) -> Array:
    """Return the largest error of a whitened vector over its length, and the largest sqrt(delta chi^2)."""
    if not len(checks.errors):
        return np.full(2, np.nan)
    rows = checks.nearest(goal.target) if near else slice(None)
    error, size = (
        np.linalg.norm(goal.errors.whiten(v[rows]), axis=1) for v in (checks.errors, checks.vectors)
    )
    return np.array([(error / size).max(), error.max()])


def _fewest_shells(task: Task, arrays: Arrays) -> int:
    """Strong alignments see spikes in n(z) that thick shells smooth away, and fiducial checks can miss that."""
    theta = task.goal.prior.draw(_SHELL_CHECKS, rng=np.random.default_rng(0))
    finest = task.emulated(arrays, SHELLS)(theta)
    for shells in _SHELLS[:-1]:
        checks = Checks.of(finest, task.emulated(arrays, shells)(theta), task.goal)
        if _largest_errors(task.goal, checks, near=False)[0] <= _SHELL_TOLERANCE:
            return shells
    return SHELLS


def _check(task: Task, arrays: Arrays, fewest: int, theta: Array, exact: Array) -> tuple[int, Checks, float]:
    """Return the shells to use, their checks, and their largest sqrt(delta chi^2) near the data."""
    tried = []
    for shells in (shells for shells in _SHELLS if shells >= fewest):
        checks = Checks.of(exact, task.emulated(arrays, shells)(theta), task.goal)
        tried.append((shells, checks, float(_largest_errors(task.goal, checks, near=True)[1])))
        if tried[-1][2] <= _TOLERANCE:
            return tried[-1]
    return next((trial for trial in tried if trial[2] <= _AS_GOOD * tried[-1][2]), tried[-1])


def train(task: Task, pool: Pool) -> Arrays:
    """Return the arrays of an `EmulatedTheory`, its "shells" and `Checks`, "near_errors" and "prior_errors"."""
    box, goal, rng = task.box, task.goal, np.random.default_rng(0)
    covering, checking = covering_sets(box), checking_sets(box)
    near: list[Array] = []
    arrays = _fit(task, covering, near, pool)
    theta, exact = _exact(task, checking, goal.fiducial, pool)
    fewest = _fewest_shells(task, arrays)
    shells, checks, error = _check(task, arrays, fewest, theta, exact)
    for limit in _REFINE_ABOVE:
        if error <= limit or not box.names:
            break
        posterior = Laplace.of(task.emulated(arrays, shells), goal)
        widths = np.repeat([_CHECK_WIDTH, _NODE_WIDTH], [len(checking), max(1, len(covering) // 2)])
        shared = task.columns[: box.expensive]
        drawn = posterior.draw_sets(widths, min(box.shape[1], _NEAR_DRAWS), shared, rng=rng)
        fresh = box.in_sets(drawn[..., task.columns])
        near += fresh[len(checking) :]
        arrays = _fit(task, covering, near, pool)
        more = _exact(task, [rows[:2] for rows in fresh[: len(checking)]], posterior.centre, pool)
        theta, exact = map(np.vstack, zip((theta, exact), more, strict=True))
        shells, checks, error = _check(task, arrays, fewest, theta, exact)
    return (arrays | checks.arrays()) | {
        "shells": np.array(shells),
        "near_errors": _largest_errors(goal, checks, near=True),
        "prior_errors": _largest_errors(goal, checks, near=False),
    }
