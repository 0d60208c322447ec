"""Readies all workers for a user's model at once, and checks that every host computes the same with it."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.methods.scheduling.model_calls import value_at
from cmabc_hpc.models.base import Model
from cmabc_hpc.parallel.pool import Pool

#: Relative differences between hosts. Another processor's rounding stays below the first, even after a
#: Boltzmann code's adaptive steps, and the second would matter beside a survey's errors.
_NOTABLE, _WRONG = 1e-6, 1e-3


def _load(model: Model, _: int) -> None:
    model.load()


def _difference(first: Array, second: Array) -> float:
    if (np.isfinite(first) != np.isfinite(second)).any():
        return np.inf
    first, second = first[np.isfinite(first)], second[np.isfinite(second)]
    if np.array_equal(first, second):
        return 0.0
    # A point that passes through zero must not rule.
    sizes = np.maximum(np.abs(first), np.abs(second))
    return float(np.max(np.abs(first - second) / (sizes + (np.median(sizes) or sizes.max()))))


def _compare_hosts(model: Model, pool: Pool) -> None:
    """Checksums miss what compiled code reads, and what the environment sets. The model's values do not."""
    values = pool.on_each_host(value_at, model)
    hosts = sorted(values)
    usual = max(hosts, key=lambda one: sum(_difference(values[one], values[h]) < _NOTABLE for h in hosts))
    odd = {host: gap for host in hosts if (gap := _difference(values[usual], values[host])) > _NOTABLE}
    if not odd:
        return
    again = pool.on_each_host(value_at, model)
    if any(_difference(value, again.get(host, value)) > _NOTABLE for host, value in values.items()):
        return  # The model jitters on one host too.
    where = model.parameters.describe(model.parameters.fiducial)
    found = f"the model gives other values on {', '.join(odd)} than on {usual}, at {where}"
    advice = "Check that its compiled code, the files that it reads and its environment are the same there."
    # A simulator can blow rounding up to any size.
    if max(odd.values()) > _WRONG and not model.makes_noise:
        raise InputError(f"{found}. {advice}")
    pool.tell(Note.warning(f"{found}, so the samples depend on which host did what. {advice}"))


def warm_up(model: Model, pool: Pool) -> None:
    """Otherwise each wider batch of calls would wait for more workers to load the model."""
    if pool.workers == 1 or type(model).load is Model.load:
        return
    for _ in pool.map(_load, range(pool.workers), model, label="loading the model"):
        pass
    if pool.hosts > 1:
        _compare_hosts(model, pool)
