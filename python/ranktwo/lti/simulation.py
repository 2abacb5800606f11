"""`simulate`, which every kind of system shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import progress
from .._base.arrays import (
    Array,
    Matrix,
    dense,
    positive_number,
    real_array,
    require_shape,
    whole_number,
)
from .._base.errors import RanktwoError, suggest
from .._base.machine import require_memory
from .forcing import ConstantSignal, Signal, as_signal
from .integrators import INPUT_TIMES
from .stepping import StepInputs, Stepper, TimeLoop


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """An ensemble's trajectories. A parametric run has one more axis in front: the parameter."""

    times: Array  # (time,), from 0
    outputs: Array  # (sample, output, time)
    states: Array | None = None  # (sample, unknown, time), with keep_states
    weight: Matrix | None = None  # the system's own inner product, which `pod` then uses
    error_bound: Array | None = None  # (sample, time), from a ROM that was built with one

    def __repr__(self) -> str:
        states = "" if self.states is None else f", states {self.states.shape}"
        return f"Run(0 to {self.times[-1]:g}, outputs {self.outputs.shape}{states})"


@dataclass(frozen=True)
class Channel:
    """One term `matrix @ signal` of the forcing."""

    matrix: Matrix
    signal: Signal


class System(ABC):
    """What can be simulated. A subclass provides the matrices and the stepper."""

    B: Matrix
    C: Matrix
    D: Matrix | None = None

    _integrators: tuple[str, ...]  # the default comes first
    _batches = 1

    @property
    @abstractmethod
    def order(self) -> int:
        """The number of unknowns."""

    @abstractmethod
    def _stepper(
        self, integrator: str, dt: float, samples: int, B: Matrix, steps_from_rest: int = 0
    ) -> Stepper:
        """With `steps_from_rest`, the state will not be set and that many steps will follow."""

    def _weight(self) -> Matrix | None:
        return None

    def _settle(self, start: Array | None, loads: Callable[[], Array], dt: float) -> Array | None:
        """The state ([batch,] sample, unknown) to start from, given the loads at time 0."""
        return start

    def _takes_loads(self) -> bool:
        """Whether the stepper may be given B u in place of u."""
        return True

    # A reduced system overrides these four to translate from and to the full one.

    def _start(self, initial_state: Array | None) -> Array | None:
        if initial_state is not None:
            require_shape(initial_state, "initial_state", (-1, self.order), "(sample, unknown)")
        return initial_state

    def _field_projection(self) -> Array | None:
        return None

    def _constant_forcing(self) -> list[Channel]:
        return []

    def _output_offset(self) -> Array | None:
        return None

    def simulate(
        self,
        inputs: Any = None,
        *,
        dt: float,
        steps: int,
        save_every: int = 1,
        keep_states: bool = False,
        integrator: str | None = None,
        initial_state: Any = None,
        field: Any = None,
    ) -> Run:
        """Advance all samples together, saving at steps 0, save_every, ... up to `steps`.

        inputs: a function t -> (sample, input), or values (sample, input, steps + 1).
        field: forcing added to every equation, likewise: (sample, unknown[, steps + 1]).
        initial_state: (unknown,) or (sample, unknown); zero if left out.
        integrator: "midpoint", "rk4" or "exact"; "leapfrog" too for a partitioned system.
        """
        dt, steps = positive_number(dt, "dt"), whole_number(steps, "steps")
        save_every = whole_number(save_every, "save_every")
        if integrator is None:
            integrator = self._integrators[0]
        if integrator not in self._integrators:
            raise RanktwoError(
                f"integrator {integrator!r} is not one for this {type(self).__name__}; "
                + suggest(integrator, self._integrators)
            )
        if initial_state is not None:
            initial_state = np.atleast_2d(real_array(initial_state, "initial_state"))
        channels = self._channels(inputs, field, dt, steps, integrator)
        samples = _sample_count(channels, initial_state)
        trajectories, count = samples * self._batches, steps // save_every + 1
        require_memory(
            8 * trajectories * count * (self.C.shape[0] + keep_states * self.order),
            f"saving {count} times of {trajectories} samples",
            "raise save_every, or run fewer samples at a time",
        )

        saved = save_every * np.arange(count)
        B, step_inputs = _combine(channels, samples, INPUT_TIMES[integrator], self._takes_loads())
        start = self._settle(self._start(initial_state), lambda: _first_loads(channels), dt)
        stepper = self._stepper(integrator, dt, samples, B, steps if start is None else 0)
        if start is not None:
            start = np.broadcast_to(start, (self._batches, samples, self.order)).reshape(
                trajectories, -1
            )
            stepper.set_state(start)
        states = np.empty((len(saved), trajectories, self.order)) if keep_states else None
        with progress.task("simulating", steps) as advance:
            loop = TimeLoop(stepper, step_inputs, steps, save_every, advance)
            if states is not None:
                for state, step in zip(states, saved.tolist(), strict=True):
                    loop.run_to(step)
                    state[:] = stepper.state()
            loop.run_to(steps)

        outputs = loop.outputs.reshape(self._batches, samples, -1, len(saved))
        if start is not None:
            loop.outputs[..., 0] = (self.C @ start[:, : self.C.shape[1]].T).T
        if self.D is not None and inputs is not None:
            outputs += dense(self.D) @ channels[0].signal.at(saved, 0.0)
        if (offset := self._output_offset()) is not None:
            outputs += offset[:, :, None]
        kept = None if states is None else states.transpose(1, 2, 0)
        weight = self._weight() if keep_states else None
        return Run(saved * dt, loop.outputs, kept, weight, stepper.recorded_bound())

    def _channels(
        self, inputs: Any, field: Any, dt: float, steps: int, integrator: str
    ) -> list[Channel]:
        rows, count = self.B.shape
        if inputs is None:
            signal: Signal = ConstantSignal(np.zeros((1, count)))
        else:
            signal = as_signal(inputs, "inputs", "input", count, dt, steps, integrator)
        channels = [Channel(self.B, signal), *self._constant_forcing()]
        if field is not None:
            projection = self._field_projection()
            unknowns = rows if projection is None else len(projection)
            signal = as_signal(
                field, "field", "unknown", unknowns, dt, steps, integrator, projection
            )
            channels.append(Channel(sp.eye_array(rows, format="csr"), signal))
        return channels


def _first_loads(channels: list[Channel]) -> Array:
    """([batch,] unknown, sample) at time 0."""
    terms = [each.matrix @ each.signal.at(np.zeros(1, int), 0.0)[:, :, 0].T for each in channels]
    return sum(terms[1:], terms[0])


def _sample_count(channels: list[Channel], initial_state: Array | None) -> int:
    counts = [channel.signal.samples for channel in channels]
    if initial_state is not None:
        counts.append(len(initial_state))
    if len(set(counts) - {1}) > 1 or 0 in counts:
        raise RanktwoError(
            "inputs, field, initial_state and a ROM's reference states must each have one sample "
            f"or the same number of samples, but they have {sorted(set(counts))}"
        )
    return max(counts)


def _combine(
    channels: list[Channel], samples: int, fractions: tuple[float, ...], takes_loads: bool
) -> tuple[Matrix, StepInputs]:
    """One input matrix, and the values that go with it at each of the integrator's times."""
    matrices = [channel.matrix for channel in channels]
    if len(matrices) == 1:
        B = matrices[0]
    elif all(matrix.ndim == 2 for matrix in matrices):
        B = sp.hstack([sp.csr_array(matrix) for matrix in matrices], format="csr")
    else:
        batches = max(len(matrix) for matrix in matrices if matrix.ndim == 3)
        B = np.concatenate(
            [np.broadcast_to(dense(m), (batches, *m.shape[-2:])) for m in matrices], axis=-1
        )
    # With more inputs than equations, as for a dense field, it is cheaper to multiply beforehand.
    ahead = takes_loads and not sp.issparse(B) and B.ndim == 2 and B.shape[1] > 2 * B.shape[0]

    def step_inputs(first: int, count: int) -> Array:
        steps = np.arange(first, first + count)
        parts = [
            channel.signal.at(steps, fraction) for fraction in fractions for channel in channels
        ]
        parts = [B @ part if ahead else part for part in parts]
        return np.concatenate(
            [np.broadcast_to(part, (samples, *part.shape[1:])) for part in parts], axis=1
        )

    return np.eye(B.shape[0]) if ahead else B, step_inputs
