"""Readies all workers for a user's model at once, and checks that every host computes the same with it."""

from __future__ import annotations

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.fingerprint import ROUNDING, SERIOUS, difference, value_at
from cmabc_hpc.parallel.pool import Pool


def _load(model: Model, _: int) -> None:
    model.load()


def _compare_hosts(model: Model, pool: Pool) -> None:
    """Checksums miss what compiled code reads, and what the environment sets. The model's values do not."""
    values = pool.on_each_host(value_at, model, model.parameters.fiducial)
    hosts = sorted(values)
    usual = max(hosts, key=lambda one: sum(difference(values[one], values[h]) < ROUNDING for h in hosts))
    odd = {host: gap for host in hosts if (gap := difference(values[usual], values[host])) > ROUNDING}
    if not odd:
        return
    again = pool.on_each_host(value_at, model, model.parameters.fiducial)
    if any(difference(value, again.get(host, value)) > ROUNDING for host, value in values.items()):
        return  # The model jitters on one host too.
    where = model.parameters.describe(model.parameters.fiducial)
    found = f"the model gives other values on {', '.join(odd)} than on {usual}, at {where}"
    advice = "Check that its compiled code, the files that it reads and its environment are the same there."
    # A simulator can blow rounding up to any size.
    if max(odd.values()) > SERIOUS and not model.makes_noise:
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
