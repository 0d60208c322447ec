"""Joins computations that call the model, so that their calls share rounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.derivatives import Calling


def together(computations: list[Calling[Any]]) -> Calling[list[Any]]:
    """Run them side by side, and return their results in order."""
    results: list[Any] = [None] * len(computations)
    replies: dict[int, Any] = dict.fromkeys(range(len(computations)))
    while True:
        requests: dict[int, Array] = {}
        for index, reply in replies.items():
            try:
                requests[index] = computations[index].send(reply)
            except StopIteration as end:
                results[index] = end.value
        if not requests:
            return results
        means = yield np.concatenate(list(requests.values()))
        edges = np.cumsum([len(rows) for rows in requests.values()])[:-1]
        replies = dict(zip(requests, np.split(means, edges), strict=True))
