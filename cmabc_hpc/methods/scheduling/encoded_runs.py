"""Finished runs that a worker has encoded as they will be stored, which the master then only copies."""

from __future__ import annotations

from typing import NamedTuple, Protocol, runtime_checkable

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.notes import stored_warnings
from cmabc_hpc.methods.problem import RunKey

#: An encoded batch costs the master, and every reader, about as much as encoding this many bytes would.
_LEAST_BYTES = 3 * 2**20


class EncodedRuns(NamedTuple):
    """`image` holds the runs' rows, and `warnings` each one's column of that name."""

    image: Array
    warnings: dict[RunKey, list[str]]


@runtime_checkable
class FolderJob(Protocol):
    """What a job that stores in a folder has beside a `base.Job`."""

    @property
    def takes_encoded_runs(self) -> bool:
        """Whether workers should encode their runs."""

    def finish_encoded(self, runs: EncodedRuns) -> None:
        """Store the runs, as `finish` does one."""


def encode_runs(records: dict[RunKey, Record]) -> EncodedRuns | None:
    """Return the runs as they will be stored, or None if they are too small to be worth it."""
    if (
        sum(getattr(value, "nbytes", 0) for each in records.values() for value in each.values())
        < _LEAST_BYTES
    ):
        return None
    from cmabc_hpc.store.hdf5 import encode_rows

    image = encode_rows([key._asdict() | record for key, record in records.items()])
    return EncodedRuns(image, {key: stored_warnings(record) for key, record in records.items()})
