"""The model that calls a user's function, whichever kind supplies it."""

from __future__ import annotations

import os
import traceback
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError, JobError, ModelError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.boundary.generators import GlobalGenerators, seed_globals
from cmabc_hpc.models.boundary.loading import users_traceback
from cmabc_hpc.models.boundary.outputs import Markers, as_numbers
from cmabc_hpc.parallel import collectives, guard, whereabouts
from cmabc_hpc.parallel.watch import call_limit
from cmabc_hpc.stats.parameters import Parameters


def _end_forked_child(cause: BaseException | None) -> NoReturn:
    """A child that the model forked has left its code, as by sys.exit. It must not go on as a second rank."""
    if isinstance(cause, SystemExit) and isinstance(cause.code or 0, int):
        os._exit(int(cause.code or 0))
    traceback.print_exception(cause)
    os._exit(1)


class UsersModel(Model):
    """Subclasses set `makes_noise` and `block_size` first, and say where the function comes from."""

    #: Follows the parameters in a message about a call that never returned.
    remark = ""

    def __init__(self, parameters: Parameters, data: Data, timeout: float | None) -> None:
        self.parameters, self.timeout, self.kept = parameters, timeout, data.kept
        self.broadcasts = collectives.recorded
        self._shown = min(len(parameters.free), whereabouts.MOST_VALUES)
        values = ", ".join(f"{name} = {whereabouts.VALUE}" for name in parameters.free[: self._shown])
        self._activity = f"was called {'on rows that begin ' * bool(self.block_size)}at {values}"
        if data.observed is not None:
            example, self.sized_by = data.observed[None], "the observation has"
        elif data.simulations is not None:
            example, self.sized_by = data.simulations, "each simulation has"
        else:
            example, self.sized_by = self._first_output(), "its first call gave"
        self.markers = Markers.beside(example)
        self.x = np.arange(example.shape[1], dtype=float) if data.x is None else data.x
        self.x_label = "index" if data.x is None else "x"

    @abstractmethod
    def find_function(self) -> tuple[Callable[..., Any], GlobalGenerators]:
        """Return the function, loading it if need be, and what this process knows of its randomness."""

    @cached_property
    def _loaded(self) -> tuple[Callable[..., Any], GlobalGenerators]:
        guard.catch_exit()
        return self.find_function()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_loaded"}

    def load(self) -> None:
        _ = self._loaded

    def _first_output(self) -> Array:
        theta = self.parameters.fiducial.astype(float)
        rng = stream("size") if self.makes_noise else None
        [output] = self._outputs([theta[None] if self.block_size else theta], rng)
        return Markers().void(output.reshape(1, -1))

    def _where(self, theta: Array) -> str:
        more = f" (the first of {len(theta)} rows)" if theta.ndim == 2 and len(theta) > 1 else ""
        return self.parameters.describe(np.atleast_2d(theta)[0]) + more

    def _call(self, function: Callable[..., Any], theta: Array, extra: tuple[object, ...]) -> Array:
        try:
            if self.timeout is None:
                output = function(theta.copy(), *extra)
            else:
                with call_limit(self.timeout, lambda: self._where(theta)):
                    output = function(theta.copy(), *extra)
        except JobError:
            raise
        except (Exception, SystemExit) as error:
            raise ModelError(
                f"the model failed at {self._where(theta)}:\n{users_traceback(error)}"
            ) from error
        if (numbers := as_numbers(output)) is None:
            raise ModelError(
                f"the model returned {output!r:.80} at {self._where(theta)}. It must return numbers."
            )
        return numbers

    def _outputs(self, arguments: list[Array], rng: np.random.Generator | None = None) -> list[Array]:
        """Call the function on each theta, or block of them, in `arguments`."""
        function, generators = self._loaded
        rank, shown = whereabouts.current, self._shown
        noted = rank.values[:shown]
        extra, state = ((), None) if rng is None else ((rng,), rng.bit_generator.state)

        def calls(seeded: bool) -> list[Array]:
            key, outputs = b"", []
            if seeded and rng is not None and state is not None:
                # The simulator gets its generator as it came, on a second try too.
                rng.bit_generator.state = state
                key = rng.bit_generator.random_raw(4).tobytes()
                rng.bit_generator.state = state
            for theta in arguments:
                if seeded:
                    seed_globals(key or theta.tobytes())
                noted[:] = theta.ravel().data[:shown]
                outputs.append(self._call(function, theta, extra))
            return outputs

        try:
            rank.enter_model(self._activity + self.remark)
            return generators.run(calls)
        except ModelError as error:
            if whereabouts.current is not rank:
                _end_forked_child(error.__cause__)
            raise
        finally:
            rank.is_in_model = False

    def _shaped(self, output: Array, theta: Array) -> Array:
        expected = (*theta.shape[:-1], len(self.x))
        if output.shape == expected:
            return output
        if self.kept is not None and output.shape == (*theta.shape[:-1], len(self.kept)):
            return output[..., self.kept]
        if output.shape == expected[:-1] and len(self.x) == 1:
            return output[..., None]
        if not output.ndim and not np.isfinite(self.markers.void(output.reshape(1, 1))).all():
            return np.full(expected, np.nan)
        raise InputError(
            f"the model returned shape {output.shape} at {self._where(theta)}, but {self.sized_by} "
            f"{len(self.x)} values. It must return shape {expected}."
        )

    def mean(self, theta: Array) -> Array:
        step, theta = self.block_size, np.asarray(theta, float)
        arguments = (
            [theta[start : start + step] for start in range(0, len(theta), step)] if step else list(theta)
        )
        # The first call goes alone, since it may have to be made again.
        first = self._outputs(arguments[:1]) if self._loaded[1].is_untried else []
        outputs = list(map(self._shaped, first + self._outputs(arguments[len(first) :]), arguments))
        if not step:
            return self.markers.void(np.array(outputs))
        return self.markers.void(outputs[0] if len(outputs) == 1 else np.concatenate(outputs))

    def simulate(self, theta: Array, *, rng: np.random.Generator) -> Array:
        [output] = self._outputs([np.asarray(theta, float)], rng)
        return self.markers.void(self._shaped(output, theta))
