"""The inputs of a batch, as the integrator takes them.

Within each step an input is replaced by the parabola that has its mean, its first moment and its
final value. So a jump or a short pulse counts in full wherever in the step it falls.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.arrays import Array, multiples
from ...ensemble.samples import Samples
from ...lti.integrators import INPUT_TIMES, INSIDE
from .inputs import Signal
from .shapes import Function

NODES = INPUT_TIMES["auto"]

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_CUTS_AT_ONCE = 2**17
# From the mean, the first moment and the final value to the parabola's values at the nodes.
_TO_NODES = np.vander(NODES, increasing=True) @ np.linalg.inv(
    np.array([[1, 1 / 2, 1 / 3], [1 / 2, 1 / 3, 1 / 4], [1, 1 - INSIDE, (1 - INSIDE) ** 2]])
)


@dataclass(frozen=True)
class Clock:
    """`count` output times from 0, `interval_s` apart, with `every` steps between them."""

    interval_s: float
    count: int
    every: int

    @property
    def dt(self) -> float:
        return self.interval_s / self.every

    @property
    def steps(self) -> int:
        return (self.count - 1) * self.every

    @property
    def times_s(self) -> Array:
        return multiples(self.interval_s, self.count)


@dataclass(frozen=True)
class Forcing:
    """What distinguishes the samples of a batch."""

    signals: list[Signal]
    clock: Clock
    samples: Samples
    coefficients: Array  # (sample, term) of A; no columns for a fixed system
    starts: Array  # (sample, shape) of the initial state
    operators: Array  # (sample,): the number of each one's system
    evaluated: tuple[Array, Array, Array] | None = None

    def portable(self) -> "Forcing":
        """With the user's functions evaluated, since those may not travel to a worker."""
        if not any(isinstance(signal.shape, Function) for signal in self.signals):
            return self
        return replace(self, signals=[], evaluated=(self.by_step(), *self.at_outputs()))

    def by_step(self) -> Array:
        """(sample, node, signal, step)"""
        if self.evaluated:
            return self.evaluated[0]
        values = np.empty((len(self.samples), len(NODES), len(self.signals), self.clock.steps))
        for index, signal in enumerate(self.signals):
            amplitude, delay, own = self._parameters(signal)
            values[:, :, index] = _parabolas(signal, self.clock, delay, own)
            values[:, :, index] *= amplitude[:, :, None]
        return values

    def at_outputs(self) -> tuple[Array, Array]:
        """The values at the output times, and those just before, each (sample, signal, time)."""
        if self.evaluated:
            return self.evaluated[1:]
        times, sides = self.clock.times_s, []
        for shift in (0, INSIDE * self.clock.dt):
            parts = []
            for signal in self.signals:
                amplitude, delay, own = self._parameters(signal)
                parts.append(amplitude * _values(signal, times - shift - delay, own))
            sides.append(np.stack(parts, axis=1))
        return sides[0], sides[1]

    def at_edges(self) -> Array:
        """(sample, signal, steps + 1): values that, joined by lines, keep the area of each step."""
        means = np.einsum("n,snit->sit", np.linalg.inv(_TO_NODES)[0], self.by_step())
        padded = np.pad(means, ((0, 0), (0, 0), (1, 1)), mode="edge")
        return (padded[..., 1:] + padded[..., :-1]) / 2

    def last_corners(self) -> Array:
        """(sample,): the least time from a corner of an input to the next output, in intervals."""
        lags = np.ones(len(self.samples))
        for signal in self.signals:
            _, delay, own = self._parameters(signal)
            few = [corners for corners in signal.shape.corners(**own) if corners.shape[1] == 1]
            for corners in (0, *few):
                lags = np.minimum(
                    lags, 1 - ((delay + corners)[:, 0] / self.clock.interval_s + 1e-9) % 1
                )
        return lags

    def _parameters(self, signal: Signal) -> tuple[Array, Array, dict[str, Array]]:
        """The amplitude, the delay and the rest. A shape that all samples share gets one row."""
        amplitude, *others = (
            self.samples.columns[signal.variable(role)][:, None]
            for role in ("amplitude", "delay_s", *signal.roles)
        )
        if all((column == column[0]).all() for column in others):
            others = [column[:1] for column in others]
        return amplitude, others[0], dict(zip(signal.roles, others[1:], strict=True))


def _values(signal: Signal, x: Array, parameters: dict[str, Array]) -> Array:
    return np.where(x >= 0, signal.shape(x, **parameters), 0)


def _parabolas(signal: Signal, clock: Clock, delay: Array, parameters: dict[str, Array]) -> Array:
    """(row, node, step)"""
    corners = sum(each.shape[1] for each in signal.shape.corners(**parameters))
    height = max(_CUTS_AT_ONCE // (clock.steps + corners), 1)
    values = np.empty((len(delay), len(NODES), clock.steps))
    for first in range(0, len(delay), height):
        rows = slice(first, first + height)
        own = {name: column[rows] for name, column in parameters.items()}
        values[rows] = _TO_NODES @ _moments(signal, clock, delay[rows], own)
    return values


def _moments(signal: Signal, clock: Clock, delay: Array, parameters: dict[str, Array]) -> Array:
    """(row, 3, step), by Gauss's rule on the pieces between the steps' edges and the corners."""
    rows, steps, dt = len(delay), clock.steps, clock.dt
    edges = np.broadcast_to(np.arange(steps + 1.0), (rows, steps + 1))
    corners = [(delay + each) / dt for each in (0, *signal.shape.corners(**parameters))]
    cuts = np.sort(np.hstack([edges, *(np.clip(each, 0, steps) for each in corners)]), axis=1)
    halves, step = np.diff(cuts) / 2, np.minimum(cuts[:, :-1].astype(int), steps - 1)
    mean = moment = np.zeros_like(halves)
    for point, weight in zip(_POINTS, _WEIGHTS, strict=True):
        places = cuts[:, :-1] + (1 + point) * halves
        shares = weight * halves * _values(signal, places * dt - delay, parameters)
        mean, moment = mean + shares, moment + shares * (places - step)
    bins = (step + steps * np.arange(rows)[:, None]).ravel()
    sums = [
        np.bincount(bins, each.ravel(), rows * steps).reshape(rows, -1) for each in (mean, moment)
    ]
    final = _values(signal, (edges[:, 1:] - INSIDE) * dt - delay, parameters)
    return np.stack([*sums, final], axis=1)
