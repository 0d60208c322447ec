"""Random streams keyed by what they are for, so that no number depends on ranks or timing."""

import hashlib

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from cmabc_hpc.core.arrays import Array


class _HashSeed(ISeedSequence):
    """Generator state from one hash of the key: a run makes many streams, and SeedSequence is slower."""

    def __init__(self, key: bytes) -> None:
        self.key = key

    def generate_state(self, n_words: int, dtype: object = np.uint32) -> Array:
        word = np.dtype(dtype)  # type: ignore[call-overload]
        digest = hashlib.shake_128(self.key).digest(n_words * word.itemsize)
        return np.frombuffer(digest, word.newbyteorder("<")).astype(word, copy=False)


def stream(*key: int | str) -> np.random.Generator:
    """Return the generator for a key such as ``(seed, "observation", replicate)``."""
    seed = _HashSeed("\0".join(map(str, key)).encode())
    return np.random.Generator(np.random.SFC64(seed))  # type: ignore[arg-type]
