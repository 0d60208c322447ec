"""The stored rows of each replicate's observation and covariance estimate. Workers make them."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.methods.problem import DatasetKey, Problem

#: Encoded rows make a batch of their own, which costs each reader as much as this many would cost the master.
_LEAST_ENCODED = 200


def dataset_row(problem: Problem, key: DatasetKey) -> Record:
    """Return what is stored of one replicate's data."""
    row = key._asdict() | {"observation": problem.observation(key)}
    if problem.study.study.truths == "prior":
        row["truth"] = problem.parameters.with_derived(problem.truth(key)[None])[0]
    if not key.n_s:
        return row
    factor = problem.estimate(key).factor
    if key.n_s - 1 > problem.size:
        return row | {"factor_triangle": factor[np.triu(np.ones(factor.shape, bool))]}
    return row | {"factor": factor}


def dataset_rows(problem: Problem, keys: list[DatasetKey]) -> list[Record] | Array:
    """Return the rows; if they are many, encoded for `Store.add_encoded`."""
    rows = [dataset_row(problem, key) for key in keys]
    if len(rows) < _LEAST_ENCODED:
        return rows
    from cmabc_hpc.store.hdf5 import encode_rows

    return encode_rows(rows)
