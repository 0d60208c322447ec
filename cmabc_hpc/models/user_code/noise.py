"""Checks that a simulator's noise follows the generator that it is given."""

from __future__ import annotations

import operator

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.user_code.generators import global_states, seed_globals

#: Pairs of calls that may all agree before a simulator is refused. Small counts agree by chance.
_PAIRS, _PAIRS_OF_COUNTS = 3, 40

#: Differences below this share of a value are rounding, as from threads that sum in any order.
_ROUNDING = 1e-10


def _agree(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, rtol=_ROUNDING, atol=0))


def _draw(model: Model, theta: Array, *key: int) -> tuple[Array, tuple[object, object]]:
    """Return a draw, and the states in which it leaves the global generators."""
    seed_globals(repr(key).encode())
    return model.simulate(theta, rng=stream("noise check", *key)), global_states()


def check_noise(model: Model) -> str:
    """Raise InputError if the simulator has no noise. Return a warning if only a part of it follows rng."""
    parameters = model.parameters
    points = [parameters.fiducial, *parameters.prior.draw(_PAIRS_OF_COUNTS, rng=stream("noise check"))]
    noiseless = []
    for index, theta in enumerate(points):
        (first, first_states), (second, second_states) = (_draw(model, theta, index, turn) for turn in (1, 2))
        if not np.isfinite([first, second]).all():
            continue
        if _agree(first, second):
            noiseless.append(theta)
            if len(noiseless) >= _PAIRS and (first != first.round()).any():
                break
        elif any(map(operator.eq, first_states, second_states)):
            return (
                "the simulator gives a global generator the same seed at every call. Whatever it draws "
                "from that is no noise, and is missing from the error bars. Remove the seed, if that is not meant."
            )
        elif _agree(first, _draw(model, theta, index, 1)[0]):
            return ""
        else:
            return (
                "the simulator gave two outputs for one state of rng, so it has randomness of its own. "
                "The same seed will not give the same samples. Draw all noise from rng."
            )
    if noiseless:
        raise InputError(
            f"model.simulator gave the same values for two generators at {parameters.describe(noiseless[0])}, "
            "and at every other point tried, so the error bars would shrink to nothing. Draw its noise from "
            "rng, and set no seed inside it. If it gives a mean, name it as model.function."
        )
    return ""
