"""With a singular E, some unknowns follow at once from the others and from the inputs."""

from collections.abc import Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, Matrix, dense
from .._base.errors import RanktwoError
from .factorisation import Solver, factorise
from .integrators import singular_step
from .second_order import SecondOrder, step_solver

_Step: TypeAlias = tuple[float, Solver]  # its length, and a solver for its matrix


class Settler:
    """Finds the state an instant after a jump, by vanishing backward Euler steps.

    One such step does unless an unknown is the derivative of another that jumps, as is the current
    into a capacitor (index 2 and above). That gives an impulse, which has to pass first.
    """

    def __init__(
        self, E: Matrix, A: Matrix, dt: float, second_order: SecondOrder | None = None
    ) -> None:
        """With `second_order`, E and A are its plain first-order form."""
        self._second_order = second_order if sp.issparse(A) else None
        self._mass, self._A, self._dt = (sp.csr_array if sp.issparse(A) else dense)(E), A, dt

    def __call__(self, state: Array | None, loads: Array, rates: Array | float = 0) -> Array:
        """The state ([batch,] sample, unknown) after the jump.

        `state` is that before it. The loads and their rates of change, ([batch,] unknown, sample),
        are those after it.
        """
        if state is None and not loads.any() and not np.any(rates):
            return np.zeros((1, self._A.shape[-1]))
        before = np.zeros_like(loads) if state is None else state.T
        if step := self._vanishing_step:
            first, second = self._steps(step, 2, before, loads, 0)
            by_rates = self._steps(step, 2, 0 * before, rates + 0 * loads, 0)
            if not (_is_impulse(first, second) or _is_impulse(*by_rates)):
                return np.swapaxes(first, -1, -2)
        *_, third, fourth, fifth = self._steps(self._short_step, 5, before, loads, rates)
        return np.swapaxes(10 * third - 15 * fourth + 6 * fifth, -1, -2)  # their parabola at 0

    def _steps(
        self, step: _Step, count: int, state: Array, loads: Array, rates: Array | float
    ) -> Iterator[Array]:
        length, solver = step
        for number in range(1, count + 1):
            yield (state := solver(self._mass @ state + length * (loads + number * length * rates)))

    def _step(self, fraction: float, condition: float) -> _Step | None:
        length = fraction * self._dt
        try:
            if self._second_order:
                return length, step_solver(self._second_order, length, condition)
            return length, factorise(self._mass - length * self._A, "", condition)
        except RanktwoError:
            return None

    @cached_property
    def _vanishing_step(self) -> _Step | None:
        return self._step(1e-8, 1e15)

    @cached_property
    def _short_step(self) -> _Step:
        """Longer, since a derivative from two very close states is mostly round-off."""
        for fraction, condition in ((1e-4, 1e10), (1e-3, 1e10), (1e-2, 1e10), (1e-1, 1e15)):
            if step := self._step(fraction, condition):
                return step
        raise RanktwoError(singular_step(self._dt))


def _is_impulse(first: Array, second: Array) -> bool:
    return bool((np.abs(second) < 1e-4 * np.abs(first)).any())
