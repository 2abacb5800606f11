"""The box that a list of parameter values spans, and points in it to train and to check on."""

import itertools
from typing import Any

import numpy as np

from ..._base.arrays import Array, real_array
from ..._base.errors import RanktwoError

_MOST_CORNERS = 32
_MOST_LISTED = 16


class Box:
    """The smallest box around the listed values of eta. A point in it is a flat array."""

    def __init__(self, parameters: Any) -> None:
        if (
            isinstance(parameters, dict | set | str)
            or not hasattr(parameters, "__len__")
            or not len(parameters)
        ):
            raise RanktwoError(
                "a ParametricSystem needs parameters: a list of values of eta, such as the lowest "
                "and the highest"
            )
        self._keys = list(parameters[0]) if isinstance(parameters[0], dict) else None
        if self._keys:
            if not all(isinstance(p, dict) and set(p) == set(self._keys) for p in parameters):
                raise RanktwoError(f"each of the parameters must have the keys {self._keys}")
            parameters = [[each[key] for key in self._keys] for each in parameters]
        listed = real_array(parameters, "parameters")
        self._shape, self._listed = listed.shape[1:], listed.reshape(len(listed), -1)
        self._low, self._high = self._listed.min(axis=0), self._listed.max(axis=0)
        self._random = np.random.default_rng(0)
        self.dimensions = int(np.count_nonzero(self._high > self._low))

    def eta(self, point: Array) -> Any:
        """The point in the form in which the user listed values: a number, an array or a dict."""
        if self._keys:
            return dict(zip(self._keys, point.reshape(self._shape).tolist(), strict=True))
        return point.reshape(self._shape).copy() if self._shape else float(point[0])

    def centre(self) -> Array:
        """The middle of the box; the geometric mean along axes that do not include zero."""
        return self._at(np.full(len(self._low), 0.5), logarithmic=True)

    def fixed_test_points(self) -> list[Array]:
        """The corners and the listed values, or some of each if there are many."""
        if 2**self.dimensions <= _MOST_CORNERS:
            ends = [{low, high} for low, high in zip(self._low, self._high, strict=True)]
            corners = list(itertools.product(*map(sorted, ends)))
        else:
            chosen = self._random.random((_MOST_CORNERS - 2, len(self._low))) < 0.5
            corners = [self._low, self._high, *np.where(chosen, self._low, self._high)]
        listed = self._random.permutation(self._listed)[:_MOST_LISTED]
        return [np.array(point) for point in dict.fromkeys(map(tuple, [*corners, *listed]))]

    def fresh(self) -> list[Array]:
        """Points of a new Latin hypercube. Some are pushed out to the faces, where errors peak."""
        count = min(6 + 6 * self.dimensions, 36) if self.dimensions else 0
        strata = self._random.permuted(np.tile(np.arange(count), (len(self._low), 1)), axis=1).T
        shares = (strata + self._random.random(strata.shape)) / max(count, 1)
        if self.dimensions > 1:
            shares[::3] = np.clip(3 * shares[::3] - 1, 0, 1)
        return [self._at(each, logarithmic=index % 4 > 0) for index, each in enumerate(shares)]

    def _at(self, shares: Array, logarithmic: bool) -> Array:
        """The point at these fractions of each axis, on a log scale if asked for and possible."""
        low, high = self._low, self._high
        point = low + shares * (high - low)
        if logarithmic:
            signed = low * high > 0
            point[signed] = low[signed] * (high[signed] / low[signed]) ** shares[signed]
        return np.clip(point, low, high)
