"""The model that calls a user's function, whichever kind supplies it."""

from __future__ import annotations

import os
import traceback
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np

from cmabc_hpc.core.arrays import Array, cut_rows
from cmabc_hpc.core.errors import InputError, JobError, ModelError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.user_code.generators import GlobalGenerators, seed_globals
from cmabc_hpc.models.user_code.loading import users_traceback
from cmabc_hpc.models.user_code.outputs import Markers, as_numbers
from cmabc_hpc.parallel.master_worker import collectives
from cmabc_hpc.parallel.supervision import exit_hook, rank_state
from cmabc_hpc.parallel.supervision.watchdog import call_limit
from cmabc_hpc.stats.parameters import Parameters

#: Gives a row's generator, in the same state each time that it is asked.
StreamOf = Callable[[int], np.random.Generator]

_FLOAT = np.dtype(float)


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
        self._shown = min(len(parameters.free), rank_state.MOST_VALUES)
        values = ", ".join(f"{name} = {rank_state.VALUE}" for name in parameters.free[: self._shown])
        called = "was called on rows that begin" if self.block_size else "was called"
        self._activity = f"{called} at {values}"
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
        exit_hook.catch_exit()
        return self.find_function()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_loaded"}

    def load(self) -> None:
        """Import the user's code, unless this process has done so."""
        _ = self._loaded

    def _first_output(self) -> Array:
        theta = self.parameters.fiducial.astype(float)
        stream_of = (lambda _: stream("size")) if self.makes_noise else None
        [output] = self._outputs([theta[None] if self.block_size else theta], stream_of, is_sized=False)
        return Markers().void(output.reshape(1, -1))

    def _where(self, theta: Array) -> str:
        more = f" (the first of {len(theta)} rows)" if theta.ndim == 2 and len(theta) > 1 else ""
        return self.parameters.describe(np.atleast_2d(theta)[0]) + more

    def _timed(self, function: Callable[..., Any], theta: Array, *extra: object) -> Any:
        with call_limit(self.timeout, partial(self._where, theta.copy())):
            return function(theta, *extra)

    def _calls(
        self, arguments: list[Array], stream_of: StreamOf | None, is_sized: bool, seeded: bool
    ) -> list[Array]:
        function = self._loaded[0] if self.timeout is None else partial(self._timed, self._loaded[0])
        shown, outputs = self._shown, []
        noted = rank_state.current.values[:shown]
        is_whole = not self.block_size and shown == len(self.parameters.free)
        usual_shape = (len(self.x),) if is_sized and not self.block_size else None
        for index, theta in enumerate(arguments):
            if seeded:
                seed_globals((stream_of(index).bit_generator.random_raw(4) if stream_of else theta).tobytes())
            noted[:] = theta.data if is_whole else theta.ravel().data[:shown]
            try:
                output = function(theta.copy(), stream_of(index)) if stream_of else function(theta.copy())
            except JobError:
                raise
            except (Exception, SystemExit) as error:
                raise ModelError(
                    f"the model failed at {self._where(theta)}:\n{users_traceback(error)}"
                ) from error
            if type(output) is np.ndarray and output.shape == usual_shape and output.dtype is _FLOAT:
                outputs.append(output.copy())
            elif (numbers := as_numbers(output)) is not None:
                outputs.append(self._shaped(numbers, theta) if is_sized else numbers)
            else:
                raise ModelError(
                    f"the model returned {output!r:.80} at {self._where(theta)}. It must return numbers."
                )
        return outputs

    def _outputs(
        self, arguments: list[Array], stream_of: StreamOf | None, *, is_sized: bool = True
    ) -> list[Array]:
        """Call the function on each theta, or block of them, in `arguments`."""
        generators, rank = self._loaded[1], rank_state.current
        if generators.is_untried and len(arguments) > 1:
            # The first call goes alone, since it may have to be made again.
            first = self._outputs(arguments[:1], stream_of)
            return first + self._outputs(arguments[1:], stream_of and (lambda index: stream_of(index + 1)))
        try:
            rank.enter_model(self._activity + self.remark)
            return generators.run(partial(self._calls, arguments, stream_of, is_sized))
        except ModelError as error:
            if rank_state.current is not rank:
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

    @property
    def separable_rows(self) -> int:
        """The rows of one call of the user's function."""
        return self.block_size or 1

    def mean(self, theta: Array) -> Array:
        """Call the function on each row or block, and set rows with a marker of failure to NaN."""
        step, theta = self.block_size, np.ascontiguousarray(theta, float)
        if not step:
            return self.markers.void(np.array(self._outputs(list(theta), None)))
        blocks = self._outputs(cut_rows(theta, step), None)
        return self.markers.void(blocks[0] if len(blocks) == 1 else np.concatenate(blocks))

    def simulate_rows(self, theta: Array, stream_of: StreamOf) -> Array:
        """Call the simulator on each row, with the generator of that row."""
        return self.markers.void(np.array(self._outputs(list(np.ascontiguousarray(theta, float)), stream_of)))

    def simulate(self, theta: Array, *, rng: np.random.Generator) -> Array:
        """Call the simulator once. If the call must be repeated, `rng` is rewound for it."""
        state = rng.bit_generator.state

        def rewound(_: int) -> np.random.Generator:
            rng.bit_generator.state = state
            return rng

        return self.simulate_rows(theta[None], rewound)[0]
