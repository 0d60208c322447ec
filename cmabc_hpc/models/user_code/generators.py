"""Makes the global generators of NumPy and Python follow the proposal, for models that draw from them.

Seeding both takes several times as long as the call of a cheap model. So a model runs unseeded until it is
seen to touch one; that call is then made again, and all later ones are seeded. The numbers are thus the same as
if every call had been.
"""

from __future__ import annotations

import ctypes
import hashlib
import pickle
import random
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")

#: The functions of NumPy's global generator.
_LEGACY: Any = np.random

#: The Mersenne Twister's 624 words, and its place in them.
_TWISTER_BYTES = 4 * 625


def seed_globals(key: bytes) -> None:
    # Both are Mersenne Twisters, so one seed for the two would give them the same numbers.
    """Put the global generators of NumPy and Python in a state that depends on `key` alone."""
    digest = hashlib.sha256(key).digest()
    _LEGACY.seed(np.frombuffer(digest[:16], "<u4"))
    random.seed(int.from_bytes(digest[16:], "little"))


def global_states() -> tuple[object, object]:
    """Return the states of NumPy's generator and of Python's, in a form that can be compared."""
    return _numpy_state(), random.getstate()


def _numpy_state() -> bytes:
    return pickle.dumps(_LEGACY.get_state(legacy=False))


class _States:
    """Reads both generators' states from memory, in a thirtieth of the time that asking them takes."""

    def __init__(self) -> None:
        self._python: Any = random.random.__self__  # type: ignore[attr-defined]
        size = random.Random.__mro__[1].__basicsize__ - object.__basicsize__
        self._python_words = (ctypes.c_char * size).from_address(id(self._python) + object.__basicsize__)
        self._numpy = _LEGACY.get_bit_generator()
        self._numpy_words = (ctypes.c_char * _TWISTER_BYTES).from_address(self._numpy.ctypes.state_address)
        # A normal deviate that is left over from a pair can be drawn without moving the twister.
        self._must_ask = not isinstance(self._numpy, np.random.MT19937) or _LEGACY.get_state()[3]

    def __call__(self) -> object:
        must_ask = self._must_ask or _LEGACY.get_bit_generator() is not self._numpy
        numpy_state = _numpy_state() if must_ask else self._numpy_words.raw
        return numpy_state, self._python_words.raw, self._python.gauss_next


class GlobalGenerators:
    """What one process knows of one model's use of them.

    With `restore`, seeded calls leave them as they were: in a notebook they are the user's too.
    """

    def __init__(self, *, restore: bool, are_used: bool = False) -> None:
        self.restore, self.are_used = restore, are_used
        self._states: _States | None = None

    @property
    def is_untried(self) -> bool:
        """Whether no call has yet shown if the model draws from them."""
        return self._states is None and not self.are_used

    def run(self, calls: Callable[[bool], Result]) -> Result:
        """Return ``calls(seeded)``, which must use `seed_globals` before each call if it is told to."""
        if not self.are_used:
            states = self._states = self._states or _States()
            before = states()
            result = calls(False)
            if states() == before:
                return result
            self.are_used = True
        if not self.restore:
            return calls(True)
        numpy_state, python_state = _LEGACY.get_state(legacy=False), random.getstate()
        try:
            return calls(True)
        finally:
            _LEGACY.set_state(numpy_state)
            random.setstate(python_state)
