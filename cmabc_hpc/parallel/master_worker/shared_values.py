"""Which worker holds which shared value, so that each travels to it once."""

from __future__ import annotations

import pickle
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from cmabc_hpc.parallel.master_worker.messages import Reference, Task
from cmabc_hpc.parallel.pool import Shared


class Packed(NamedTuple):
    """A task as it was when submitted, ready for any worker: the pickles of its call and its shared values."""

    call: bytes
    values: dict[int, bytes]


class SharedValues:
    """A value is pickled once, and all messages under way point to that one copy."""

    def __init__(self, dumps: Callable[[Any, int], bytes] = pickle.dumps) -> None:
        self._dumps = dumps
        self._pickles: dict[int, bytes] = {}
        self._holders: dict[int, set[int]] = {}
        self._released: dict[int, list[int]] = defaultdict(list)

    def pack(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Packed:
        """Pickle a call, with references in place of its shared arguments. Each of those is pickled once."""
        values = {}
        for each in arguments:
            if isinstance(each, Shared):
                if each.identity not in self._pickles:
                    self._pickles[each.identity] = self._dumps(each.value, 5)
                    self._holders[each.identity] = set()
                values[each.identity] = self._pickles[each.identity]
        sent = [Reference(each.identity) if isinstance(each, Shared) else each for each in arguments]
        return Packed(self._dumps((function, sent), 5), values)

    def task_for(self, rank: int, packed: Packed) -> Task:
        """Return the message for one worker: the call, the values that it lacks, and those to forget."""
        task = Task(pickle.PickleBuffer(packed.call), {}, self._released.pop(rank, []))
        for identity, pickled in packed.values.items():
            if (holders := self._holders.get(identity)) is None:
                # The second copy of a task can need a value that has been released since.
                self._released[rank].append(identity)
            elif rank in holders:
                continue
            else:
                holders.add(rank)
            task.new_values[identity] = pickle.PickleBuffer(pickled)
        return task

    def release(self, shared: Shared[Any]) -> None:
        """Forget a value, and note that its holders are to be told."""
        self._pickles.pop(shared.identity, None)
        for rank in self._holders.pop(shared.identity, ()):
            self._released[rank].append(shared.identity)


def unpack(task: Task, values: dict[int, Any]) -> tuple[Callable[..., Any], list[Any]]:
    """Return a task's function and arguments on a worker, and update the shared `values` that it holds."""
    for identity in task.released:
        values.pop(identity, None)
    while task.new_values:
        identity, pickled = task.new_values.popitem()
        values[identity] = pickle.loads(pickled)
    function, arguments = pickle.loads(task.call)
    return function, [values[each.identity] if isinstance(each, Reference) else each for each in arguments]
