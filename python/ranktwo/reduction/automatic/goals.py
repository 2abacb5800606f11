"""What a model must do well, and how its error is measured: the part that both kinds share."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ...lti.system import LTISystem
from .explicit import Explicit

_MOST_COLUMNS = 6000


class Spectrum(NamedTuple):
    """A quadrature of what excites a system, over the frequencies that it excites."""

    points: Array  # values of s
    directions: Array  # (point, input and then initial state, column), times the roots of weights


class Goal(ABC):
    """All rates are in radians per unit of time."""

    fastest: float  # the highest rate that the goal resolves
    slowest: float  # and the lowest
    typical: float
    margin: float  # the share of the tolerance that the measured error may take
    reserve = 1.0  # an error this many times smaller still is worth a few more states
    resolves_rest = False  # whether rates far below the slowest matter too
    has_steps = False
    exact_steps = True  # else models are to step as a large system does
    initial_states: Array  # (direction, unknown)

    def explicit(self, model: LTISystem) -> tuple[Explicit, Array]:
        """The model's explicit form, and in that the initial states (state, direction)."""
        form = Explicit(model, self.fastest)
        if not len(self.initial_states):
            return form, np.zeros((len(form.A), 0))
        starts = model._start(self.initial_states)
        assert starts is not None
        return form, form.start @ starts.T

    @abstractmethod
    def reference(self, model: LTISystem, exact: bool = True) -> "Reference":
        """What this small model does. Unless `exact`, it is stepped as a large system is."""

    @abstractmethod
    def full_error(self, system: LTISystem, model: LTISystem) -> float:
        """The error in a few cases, through the public functions of the full system itself."""


class Reference(ABC):
    """The behaviour that other models are measured against."""

    nbytes = 0  # of what it holds of that behaviour

    def __init__(self, goal: Goal, model: LTISystem) -> None:
        self.form, self.starts = goal.explicit(model)

    @abstractmethod
    def error(self, model: LTISystem) -> float:
        """Infinite if the model blows up."""

    @abstractmethod
    def difference(self, other: "Reference") -> float:
        """The error of another reference of the same goal."""

    @abstractmethod
    def spectrum(self) -> Spectrum: ...


def frequency_grid(
    poles: Array, low: float, high: float, decay: float, pace: float, *, delays: bool = True
) -> Array:
    """Frequencies w, in steps of `pace` times the scale on which a response at decay + i w varies.

    That is the distance to the next pole, or less where many far poles add up to a delay.
    """
    poles = np.append(poles, decay - high)  # so that there are some steps, whatever the poles
    dampings, heights, grid = np.abs(poles.real - decay), poles.imag.copy(), [low]
    squares, weights = dampings**2, 0.3 * delays * dampings
    while (last := grid[-1]) < high:
        closeness = 1 / (squares + (heights - last) ** 2)
        rate = max(closeness[closeness.argmax()] ** 0.5, weights.dot(closeness))
        grid.append(last + max(pace / rate, 1e-12 * (last or high)))
    return np.array([*grid[:-1], high])


def column_count(points: int, available: int) -> int:
    """How many directions to follow at each point."""
    return min(available, max(8, _MOST_COLUMNS // points))


def spread_directions(weights: Array, count: int) -> Array:
    """Directions (point, count, column) that weigh all of `count` ports alike."""
    columns = column_count(len(weights), count)
    if columns == count:
        return weights[:, None, None] * np.eye(count)
    sketch = np.random.default_rng(0).normal(size=(len(weights), count, columns))
    return weights[:, None, None] * sketch / np.sqrt(columns)
