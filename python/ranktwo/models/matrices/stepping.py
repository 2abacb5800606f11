"""A batch of samples stepped through the full system or a ROM. This is what a worker is given."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import Array, dense
from ...ensemble.execution.solving import Checkpoint, Task, solve
from ...ensemble.model import Results
from ...lti.algebraic import JumpSolver
from ...lti.parametric import ParametricSystem
from ...lti.rational import parabola
from ...lti.stepping import StepInputs
from ...lti.system import LTISystem
from .forcing import NODES, Clock, Forcing
from .loading import AnySystem, fixed_part

_STACKED_ENTRIES = 2**21  # of the matrices that advance together


class DirectTerms(NamedTuple):
    """What reaches the outputs with no step in between. Each is (output, signal or shape)."""

    by_value: Array  # D
    by_jump: Array  # through algebraic equations, which a step leaves at their value before a jump
    by_first_rate: Array  # likewise, at time 0
    by_start: Array

    def add(
        self, outputs: Array, forcing: Forcing, rows: Array, first_step: Array, sides: list[Array]
    ) -> None:
        """To `outputs` of these rows. `sides` keeps the inputs' values between calls."""
        outputs[:, :, 0] += forcing.starts[rows] @ self.by_start.T
        if not (self.by_value.any() or self.by_jump.any() or self.by_first_rate.any()):
            return
        sides[:] = sides or forcing.at_outputs()
        after, before = sides[0][rows], sides[1][rows]
        outputs += self.by_value @ after + self.by_jump @ (after - before)
        rates = parabola(NODES)[1] @ first_step[rows] / forcing.clock.dt
        outputs[:, :, 0] += rates @ self.by_first_rate.T


class Dynamics:
    """A system, the columns of B that are driven, and the shapes (shape, unknown) of its start."""

    def __init__(self, system: AnySystem, columns: list[int], shapes: Array) -> None:
        if isinstance(system, ParametricSystem):
            system = copy.copy(system)
            system.coefficients = None  # the user's function stays with the leader
        self.system, self.columns, self.shapes = system, columns, shapes
        self._last: tuple[bytes, LTISystem] | None = None

    def at(self, coefficients: Array) -> LTISystem:
        """For one row of coefficients, or as a stack for several."""
        if isinstance(self.system, LTISystem):
            return self.system
        # The same system serves batch after batch, and so keeps its factors.
        if not (last := self._last) or last[0] != coefficients.tobytes():
            last = self._last = coefficients.tobytes(), self.system._assemble(coefficients)
        return last[1]

    def groups(self, forcing: Forcing) -> Iterator[tuple[Array, LTISystem]]:
        """Rows of the batch and their system. Small dense systems with equally many rows come as
        one stack, with the rows in its order."""
        order = np.argsort(forcing.operators, kind="stable")
        _, firsts, sizes = np.unique(
            forcing.operators[order], return_index=True, return_counts=True
        )
        fixed = fixed_part(self.system)
        stackable = not (sp.issparse(fixed.A) or fixed._mass_is_singular)
        most = max(_STACKED_ENTRIES // fixed.order**2, 1) if stackable else 1
        for size in np.unique(sizes):
            members = order[firsts[sizes == size, None] + np.arange(size)]
            for first in range(0, len(members), most):
                rows = members[first : first + most]
                coefficients = forcing.coefficients[rows[:, 0]]
                yield rows.ravel(), self.at(coefficients if len(rows) > 1 else coefficients[0])

    def direct_terms(self, system: LTISystem, dt: float) -> DirectTerms:
        nothing = np.zeros((system.C.shape[0], len(self.columns)))
        D = nothing if system.D is None else dense(system.D)[:, self.columns]
        if not system._mass_is_singular:
            return DirectTerms(D, nothing, nothing, system.C @ self.shapes.T)
        after_jump, B = JumpSolver(system.E, system.A, dt), dense(system.B[:, self.columns])
        starts = after_jump(self.shapes, 0 * self.shapes.T) if len(self.shapes) else self.shapes
        states = after_jump(None, B), after_jump(None, 0 * B, B)
        by_input = (np.broadcast_to(system.C @ state.T, nothing.shape) for state in states)
        return DirectTerms(D, *by_input, system.C @ starts.T)  # type: ignore[call-arg]


def run(
    system: LTISystem,
    columns: list[int],
    inputs: StepInputs,
    starts: Array,
    clock: Clock,
    every: int,
    checkpoint: Checkpoint | None,
) -> Array:
    """C x (trajectory, output, record) from the states `starts`, with zeros for time 0."""
    samples = len(starts) // system._batches
    stepper = system._stepper("auto", clock.dt, samples, system.B[:, columns])
    if starts.any():
        stepper.set_state(starts)
    return solve(stepper, inputs, clock.steps, every, None, checkpoint)


@dataclass(frozen=True)
class SteppedJob:
    dynamics: Dynamics

    def __call__(self, task: Task) -> Results:
        forcing, dynamics = task.forcing, self.dynamics
        clock, values, sides = forcing.clock, forcing.by_step(), list[Array]()
        outputs = np.empty((len(values), fixed_part(dynamics.system).C.shape[0], clock.count))
        for rows, system in dynamics.groups(forcing):
            is_whole = len(rows) == len(values)
            own = values if is_whole and (np.diff(rows) == 1).all() else values[rows]
            records = run(
                system,
                dynamics.columns,
                _chunks_of(own.reshape(len(rows), -1, clock.steps)),
                forcing.starts[rows] @ dynamics.shapes,
                clock,
                clock.every,
                task.checkpoint if is_whole else None,
            )
            dynamics.direct_terms(system, clock.dt).add(
                records, forcing, rows, values[..., 0], sides
            )
            outputs[rows] = records
        return {"outputs": outputs}


def _chunks_of(values: Array) -> StepInputs:
    return lambda first, count: values[:, :, first : first + count]
