"""The shapes that an input can have, at unit amplitude.

Each takes the time since its delay, x (row, point), and its parameters, each (row, 1).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._base.arrays import Array, real_array
from ..._base.errors import RanktwoError


class Shape(ABC):
    defaults: ClassVar[dict[str, float | None]] = {}  # its parameters; None where one is required

    @abstractmethod
    def __call__(self, x: Array, /, **parameters: Array) -> Array:
        """Its values from the delay on; at a jump, the value after it."""

    def corners(self, /, **parameters: Array) -> list[Array]:
        """The x after 0 at which it jumps or bends, each (row or 1, any)."""
        return []


def _rising(x: Array, rise_s: Array) -> Array:
    return np.where(x >= rise_s, 1.0, np.maximum(x, 0) / np.where(rise_s > 0, rise_s, 1))


class Step(Shape):
    defaults: ClassVar = {"rise_s": 0}

    def __call__(self, x: Array, /, **parameters: Array) -> Array:
        return _rising(x, parameters["rise_s"])

    def corners(self, /, **parameters: Array) -> list[Array]:
        return [parameters["rise_s"]]


class Ramp(Step):
    """It gains its amplitude every second; or, with a rise time, once in that time."""

    def __call__(self, x: Array, /, **parameters: Array) -> Array:
        return np.where(parameters["rise_s"] > 0, super().__call__(x, **parameters), x)


class Pulse(Shape):
    """A step, less the same step after the duration."""

    defaults: ClassVar = {"rise_s": 0, "duration_s": None}

    def __call__(self, x: Array, /, **parameters: Array) -> Array:
        rise_s = parameters["rise_s"]
        return _rising(x, rise_s) - _rising(x - parameters["duration_s"], rise_s)

    def corners(self, /, **parameters: Array) -> list[Array]:
        rise_s, duration_s = parameters["rise_s"], parameters["duration_s"]
        return [rise_s, duration_s, duration_s + rise_s]


class Sine(Shape):
    defaults: ClassVar = {"period_s": None, "phase_deg": 0}

    def __call__(self, x: Array, /, **parameters: Array) -> Array:
        return np.sin(2 * np.pi * x / parameters["period_s"] + np.radians(parameters["phase_deg"]))


SHAPES = {"step": Step(), "ramp": Ramp(), "pulse": Pulse(), "sine": Sine()}


@dataclass(frozen=True)
class Table(Shape):
    """Zero before the first time, and the last value after the last."""

    time_s: Array
    values: Array
    hold: bool

    def __call__(self, x: Array, /, **parameters: Array) -> Array:
        if self.hold:
            return np.r_[0, self.values][np.searchsorted(self.time_s, x, side="right")]
        return np.interp(x, self.time_s, self.values, left=0)

    def corners(self, /, **parameters: Array) -> list[Array]:
        return [self.time_s[None]]


@dataclass(frozen=True)
class Function(Shape):
    function: Callable[..., Any]
    key: str

    def __call__(self, x: Array, /, **parameters: Array) -> Array:
        x = np.maximum(x, 0)
        try:
            returned = self.function(x, **parameters)
        except (TypeError, ValueError):  # it may be written for one number at a time
            returned = np.vectorize(self.function, otypes=[float])(x, **parameters)
        values = real_array(returned, self.key, finite=False)
        if values.shape not in (x.shape, (len(x), 1), ()):
            raise RanktwoError(
                f"{self.key} returned the shape {values.shape}; it must return one value for each "
                f"time, {x.shape}"
            )
        values = np.broadcast_to(values, x.shape)
        for where in np.argwhere(~np.isfinite(values))[:1]:
            raise RanktwoError(
                f"{self.key} is {values[*where]} at time {x[*where]:g}; it must be finite"
            )
        return values
