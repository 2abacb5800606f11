"""The one time loop: C++ takes a chunk of steps, and Python looks up between chunks."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._base import progress
from .._base.arrays import Array
from .._base.errors import RanktwoError

# (steps already taken, count) -> values (sample, input, count)
StepInputs: TypeAlias = Callable[[int, int], Array]

_CHUNK_SECONDS = 0.2
_CHUNK_ENTRIES = 2**22
_BLOWN_UP = 1e100


class Stepper:
    """A C++ stepper, and the rows of it that hold the parts of the state."""

    stable = False  # whether the state is known to stay bounded

    def __init__(self, core: _core.Stepper, parts: list[range]) -> None:
        self.core = core
        self.parts = parts

    def advance(self, inputs: Array, first: int, every: int) -> Array:
        steps = partial(self.core.advance, np.ascontiguousarray(inputs), first, every)
        if not self.core.has_long_steps:
            return steps()
        try:
            return progress.wait_for(None, steps)
        except BaseException:  # Ctrl-C, which need not wait for the end of a step
            self.core.abandon()
            raise

    def read(self, rows: range, out: Array | None = None) -> Array:
        values = np.empty((self.core.trajectories, len(rows))) if out is None else out
        self.core.read(rows.start, values)
        return values

    def velocity(self, out: Array | None = None) -> Array:
        """The first part of a partitioned state, (trajectory, unknown)."""
        return self.read(self.parts[0], out)

    def stress_coordinates(self, out: Array | None = None) -> Array:
        """The second part, or what it is a fixed linear map of."""
        return self.read(self.parts[1], out)

    def state(self) -> Array:
        """(trajectory, unknown), in the system's own coordinates."""
        return self.save()

    def set_state(self, state: Array) -> None:
        self.restore(state)

    def recorded_bound(self) -> Array | None:
        """An error bound (trajectory, time) at the recorded steps, if this stepper keeps one."""
        return None

    def save(self) -> Array:
        """The kernel's own numbers, from which `restore` continues to the last bit."""
        return np.hstack([self.read(rows) for rows in self.parts])

    def restore(self, saved: Array) -> None:
        first = 0
        for rows in self.parts:
            self.core.write(rows.start, np.ascontiguousarray(saved[:, first : first + len(rows)]))
            first += len(rows)


class TimeLoop:
    """Fills `outputs` (trajectory, output, time) at steps 0, `every`, 2 `every`, ..."""

    def __init__(
        self,
        stepper: Stepper,
        inputs: StepInputs,
        steps: int,
        every: int,
        on_chunk: Callable[[int], Any] = lambda count: None,
    ) -> None:
        self.stepper, self.steps, self.every = stepper, steps, every
        self.step = 0
        core = stepper.core
        self.outputs = np.zeros((core.trajectories, core.outputs, steps // every + 1))
        self._inputs, self.on_chunk = inputs, on_chunk
        self._longest_chunk = max(_CHUNK_ENTRIES // (core.trajectories * max(core.inputs, 1)), 1)
        self._chunk = 1
        self._sound: tuple[int, Array] | None = None
        self._next_check = 0.0

    def run_to(self, target: int) -> None:
        while self.step < target:
            if not self.stepper.stable and time.perf_counter() >= self._next_check:
                self._check()
            count = min(self._chunk, target - self.step)
            started = time.perf_counter()
            first = -(self.step + 1) % self.every
            recorded = self.stepper.advance(self._inputs(self.step, count), first, self.every)
            start = self.step // self.every + 1
            self.outputs[:, :, start : start + recorded.shape[2]] = recorded
            self.step += count
            if count == self._chunk:
                growth = min(_CHUNK_SECONDS / (time.perf_counter() - started), 8)
                self._chunk = int(np.clip(count * growth, 1, self._longest_chunk))
            if not self.stepper.stable and self.step == self.steps:
                self._check()
            self.on_chunk(count)

    def _check(self) -> None:
        started = time.perf_counter()
        state = self.stepper.save()
        if not _bounded(state):
            raise RanktwoError(
                f"the run blew up at step {self._first_bad_step()} of {self.steps}: the state "
                f"passed {_BLOWN_UP:g}. The system is unstable, or dt is too large for this "
                "integrator"
            )
        self._sound = self.step, state
        now = time.perf_counter()
        self._next_check = now + max(50 * (now - started), _CHUNK_SECONDS)

    def _first_bad_step(self) -> int:
        """Bisects between the last state that was found sound and now."""
        if self._sound is None:
            return self.step
        (good, state), bad = self._sound, self.step
        while bad - good > 1:
            count = min((bad - good) // 2, self._longest_chunk)
            self.stepper.restore(state)
            self.stepper.advance(self._inputs(good, count), count, 1)
            if _bounded(reached := self.stepper.save()):
                good, state = good + count, reached
            else:
                bad = good + count
        return bad


def _bounded(state: Array) -> bool:
    return bool(state.min() > -_BLOWN_UP and state.max() < _BLOWN_UP)
