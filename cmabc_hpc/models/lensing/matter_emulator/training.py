"""Fits the shared emulator, checks it against a study's error bars, and refines it near data that need more."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.emulation.disk_cache import Arrays, cached, entry_path
from cmabc_hpc.models.lensing.emulation import Goal
from cmabc_hpc.models.lensing.matter_emulator.emulated_theory import EmulatedTheory
from cmabc_hpc.models.lensing.matter_emulator.light_cone import fit_light_cone
from cmabc_hpc.models.lensing.matter_emulator.nodes import Box, checking_sets, compute_sets, covering_sets
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.limber import SHELLS
from cmabc_hpc.theory.spectra import TASK_MEMORY

if TYPE_CHECKING:
    from cmabc_hpc.parallel.pool import Pool

#: The aim for the largest sqrt(delta chi^2) of the checks near the data.
_TOLERANCE = 0.2

#: What is tried in turn: the number of shells, and whether to add nodes near the data first.
_STAGES = ((192, False), (384, False), (384, True), (SHELLS, True))

_NEAR_CHECKS = 12

#: Fewer shells than a direct call's must hold to this share of the signal, at so many draws from the prior.
_SHELL_TOLERANCE, _SHELL_CHECKS = 2e-3, 128

#: Nodes near the data are the best of so many prior draws each, and weigh this much more than the others.
_DRAWS_A_NEAR_NODE, _NEAR_WEIGHT = 40, 10.0

#: A fit holds a few copies of each node's table, and a few matrices of nodes by nodes.
_FIT_BYTES_A_NODE = 350e3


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


def _fit_entry(box: Box, covering: list[Array], near: list[Array]) -> tuple[Path, tuple[Any, ...]]:
    """Return the fit's place in the cache, and its arguments but the universes."""
    points = np.vstack(covering + near)
    weights = np.where(np.arange(len(points)) < sum(map(len, covering)), 1, _NEAR_WEIGHT)
    settings = box.reach, box.values(points), weights
    return entry_path("light-cone", fit_light_cone, (box.power, settings)), settings


def has_shared_fit(box: Box) -> bool:
    """Whether the cache holds the fit over the whole box."""
    covering = covering_sets(box)
    return bool(covering) and _fit_entry(box, covering, [])[0].is_file()


def _fit(box: Box, covering: list[Array], near: list[Array], pool: Pool) -> Arrays:
    if not covering:
        raise InputError("nearly all of the prior has more baryons than matter. Check Omega_m and Omega_b.")
    path, settings = _fit_entry(box, covering, near)

    def compute() -> Arrays:
        label = "emulator, near the data" if near else "emulator"
        universes = compute_sets(box, covering + near, pool, label, TASK_MEMORY)
        if 2 * universes.count(None) > len(universes):
            raise InputError(
                f"{box.power.name} fails in most of the cosmological prior. Narrow the ranges of "
                f"{', '.join(box.names)}."
            )
        memory = TASK_MEMORY + _FIT_BYTES_A_NODE * len(universes)
        [(_, arrays)] = pool.map(fit_light_cone, [universes], *settings, memory=memory)
        return arrays

    return cached(path, compute)


def _misfits(goal: Goal, vectors: Array) -> Array:
    return np.nan_to_num((vectors - goal.target) ** 2 @ (1 / goal.errors.variances), nan=np.inf)


def _near_the_data(
    task: Task, emulated: EmulatedTheory, sets: int, *, rng: np.random.Generator
) -> list[Array]:
    draws = task.box.shape[1]
    theta = task.goal.prior.draw(sets * draws * _DRAWS_A_NEAR_NODE, rng=rng)
    misfits = np.concatenate([_misfits(task.goal, emulated(rows)) for rows in np.split(theta, sets)])
    best = rng.permutation(theta[np.argsort(misfits, kind="stable")[: sets * draws]])
    return task.box.in_sets(best[:, task.columns].reshape(sets, draws, len(task.columns)))


def _checks(task: Task, sets: list[Array], pool: Pool) -> tuple[Array, Array]:
    """Return rows of theta at the cosmologies `sets`, with the fiducial systematics, and their exact vectors."""
    universes = compute_sets(task.box, sets, pool, "emulator, check", TASK_MEMORY)
    theta = np.tile(task.goal.fiducial, (len(universes), 1))
    exact = np.full((len(theta), len(task.goal.target)), np.nan)
    if sets:
        theta[:, task.columns] = np.vstack(sets)
    for row, vector, matter in zip(theta.tolist(), exact, universes, strict=True):
        if matter is not None:
            vector[:] = task.theory.vector(dict(zip(task.free, row, strict=True)), matter)
    return theta, exact


def _errors(goal: Goal, emulated: Array, exact: Array) -> Array:
    """Return the largest error of a whitened vector over its length, and the largest sqrt(delta chi^2)."""
    valid = np.isfinite(emulated - exact).all(axis=1)
    if not valid.any():
        return np.full(2, np.nan)
    error, size = (np.linalg.norm(goal.errors.whiten(v[valid]), axis=1) for v in (emulated - exact, exact))
    return np.array([(error / size).max(), error.max()])


def _fewest_shells(task: Task, arrays: Arrays) -> int:
    """Strong alignments see spikes in n(z) that thick shells smooth away, and fiducial checks can miss that."""
    theta = task.goal.prior.draw(_SHELL_CHECKS, rng=np.random.default_rng(0))
    finest = EmulatedTheory(task.theory, task.box, task.free, arrays, SHELLS)(theta)
    for shells in sorted({shells for shells, _ in _STAGES} - {SHELLS}):
        coarse = EmulatedTheory(task.theory, task.box, task.free, arrays, shells)(theta)
        if _errors(task.goal, coarse, finest)[0] <= _SHELL_TOLERANCE:
            return shells
    return SHELLS


def train(task: Task, pool: Pool) -> Arrays:
    """Return the arrays of an `EmulatedTheory` and its "shells", with "near_errors" and "prior_errors"."""
    box, goal, rng = task.box, task.goal, np.random.default_rng(0)
    covering, checking = covering_sets(box), checking_sets(box)
    near: list[Array] = []
    arrays = _fit(box, covering, near, pool)
    theta, exact = _checks(task, checking, pool)
    fewest = _fewest_shells(task, arrays)
    for wanted, adds_nodes in _STAGES:
        shells = max(wanted, fewest)
        if adds_nodes and box.names:
            rough = EmulatedTheory(task.theory, box, task.free, arrays, _STAGES[0][0])
            fresh = _near_the_data(task, rough, len(covering) // 2 + len(checking), rng=rng)
            checked = [rows[:2] for rows in fresh[: len(checking)]]
            near += fresh[len(checking) :]
            arrays = _fit(box, covering, near, pool)
            theta, exact = map(np.vstack, zip((theta, exact), _checks(task, checked, pool), strict=True))
        emulated = EmulatedTheory(task.theory, box, task.free, arrays, shells)(theta)
        nearest = np.argsort(_misfits(goal, exact), kind="stable")[: min(_NEAR_CHECKS, 1 + len(theta) // 2)]
        near_errors = _errors(goal, emulated[nearest], exact[nearest])
        if near_errors[1] <= _TOLERANCE:
            break
    checked_errors = {"near_errors": near_errors, "prior_errors": _errors(goal, emulated, exact)}
    return arrays | checked_errors | {"shells": np.array(shells)}
