"""The rule for how many POD modes to keep."""

import numbers
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, whole_number
from .._base.errors import RanktwoError


def tail_energies(singular_values: Array) -> Array:
    """Entry k is the share of the sum of squares that keeping k modes discards."""
    tails = np.append(np.cumsum((singular_values[::-1] / singular_values[0]) ** 2)[::-1], 0)
    return tails / tails[0]


@dataclass(frozen=True)
class Truncation:
    """A number of modes, or the fewest that discard at most a share of the energy, or all."""

    modes: int | None = None
    discarded_energy: float | None = None

    def __post_init__(self) -> None:
        energy = self.discarded_energy
        if self.modes is not None and energy is not None:
            raise RanktwoError("give modes or discarded_energy, not both")
        if self.modes is not None:
            whole_number(self.modes, "modes")
        if energy is not None and not (isinstance(energy, numbers.Real) and 0 <= energy < 1):
            raise RanktwoError(f"discarded_energy is {energy!r}; it must be at least 0 and below 1")

    def count(self, singular_values: Array) -> int:
        if self.discarded_energy is not None:
            return int(np.argmax(tail_energies(singular_values) <= self.discarded_energy))
        return min(self.modes or len(singular_values), len(singular_values))
