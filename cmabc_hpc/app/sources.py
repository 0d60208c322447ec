"""Remembers the user's files that a result was computed with, and warns when they change.

It is no refusal, since a model that fails somewhere is mended in this way without losing the runs so far.
"""

from __future__ import annotations

import json
from operator import methodcaller

from cmabc_hpc.app.job import Job
from cmabc_hpc.models.base import Model


def remember_sources(model: Model, job: Job, *, has_earlier_runs: bool) -> None:
    """Call it once the model has run: a worker then also knows the modules that it imports only when called."""
    if not (files := model.sources()):
        return
    # A task of this module would make the worker import the store.
    [(_, on_worker)] = job.pool.map(methodcaller("sources"), [model])
    files = on_worker | files
    stored = job.store.arrays("sources")
    earlier, changed = json.loads(stored.get("checksums", "{}")), json.loads(stored.get("changed", "[]"))
    if not has_earlier_runs:
        earlier, changed = {}, []
    changed = sorted({*changed, *(name for name in files if earlier.get(name, files[name]) != files[name])})
    record = {"checksums": json.dumps(earlier | files, sort_keys=True), "changed": json.dumps(changed)}
    if record != stored:
        job.store.save_arrays("sources", record)
    warning = (
        f"{', '.join(changed)} changed after some of this result was computed. Unless the model's values are "
        "the same, it mixes two models: start again with another --out."
    )
    if changed and warning not in job.caveats:
        job.caveats.append(warning)
        job.say(f"Warning: {warning}")
