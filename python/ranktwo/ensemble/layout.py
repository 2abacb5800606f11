"""The variables and attributes of a result."""

import math
from dataclasses import dataclass
from typing import Any

from .._base.arrays import Array


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]
    units: str
    long_name: str
    values: Array | None = None  # None if the batches or the statistics fill it in later
    coordinate: bool = False


class Layout:
    """The plan of a result: its variables and attributes, before the values are computed.

    The model declares what it records. The statistics and the method then add their own.
    """

    def __init__(self) -> None:
        self.variables: dict[str, Variable] = {}
        self.attributes: dict[str, Any] = {}
        self.series: list[str] = []  # the names given to `add_series`
        self.fields: list[str] = []  # the names given to `add_field`

    def add_coordinate(self, name: str, axis: str, units: str, meaning: str, values: Array) -> None:
        """Declare a label along one axis, with its values."""
        self.variables[name] = Variable((axis,), units, meaning, values, True)

    def add_series(self, name: str, axis: str, units: str, meaning: str) -> None:
        """Declare a variable (sample, axis, time), such as seismograms. It gets every statistic."""
        self.variables[name] = Variable(("sample", axis, "time"), units, meaning)
        self.series.append(name)

    def add_field(self, name: str, axes: tuple[str, ...], units: str, meaning: str) -> None:
        """Declare a large variable (sample, *axes). It gets only a mean and a standard
        deviation."""
        self.variables[name] = Variable(("sample", *axes), units, meaning)
        self.fields.append(name)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis, from the variables that already have values."""
        given = [(v.dimensions, v.values) for v in self.variables.values() if v.values is not None]
        return {
            name: size
            for axes, values in given
            for name, size in zip(axes, values.shape, strict=True)
        }

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the variables that the run has yet to fill."""
        sizes = self.sizes
        return {
            name: tuple(sizes[axis] for axis in v.dimensions)
            for name, v in self.variables.items()
            if v.values is None
        }

    def bytes(self) -> int:
        given = sum(v.values.nbytes for v in self.variables.values() if v.values is not None)
        return given + sum(8 * math.prod(shape) for shape in self.shapes().values())

    def bytes_per_sample(self) -> int:
        return sum(
            8 * math.prod(shape[1:])
            for name, shape in self.shapes().items()
            if self.variables[name].dimensions[0] == "sample"
        )
