"""What can be uncertain, and its values in every sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import RanktwoError
from ..formats.sample_tables import Limit
from .values import Distribution


@dataclass(frozen=True)
class Parameter:
    """One number that a model takes from each sample."""

    name: str  # in a result, and in a table of samples
    key: str  # in a study
    values: tuple[float, ...] | Distribution | None  # None if the study does not give it
    units: str
    meaning: str
    limit: Limit | None = None
    on_operator: bool = False  # whether it changes the system, and not only what forces it


class Samples:
    """Named columns of one length. A column is also an attribute."""

    def __init__(self, columns: Mapping[str, Array]) -> None:
        self.columns = dict(columns)

    def __getattr__(self, name: str) -> Array:
        try:
            return vars(self)["columns"][name]
        except KeyError:
            raise AttributeError(name) from None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, chosen: Any) -> "Samples":
        return Samples({name: values[chosen] for name, values in self.columns.items()})

    def __add__(self, other: "Samples") -> "Samples":
        return Samples({name: np.r_[v, other.columns[name]] for name, v in self.columns.items()})

    @staticmethod
    def product(**lists: Any) -> "Samples":
        """Every combination, with the first list changing slowest."""
        axes = np.meshgrid(*lists.values(), indexing="ij")
        return Samples({name: axis.ravel() for name, axis in zip(lists, axes, strict=True)})


def operator_numbers(samples: Samples, parameters: list[Parameter]) -> Array:
    """(sample,), from 0: samples with the same number share their system."""
    columns = [samples.columns[each.name] for each in parameters if each.on_operator]
    if not columns:
        return np.zeros(len(samples), int)
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def require_within(values: Array, key: str, low: float, high: float, meaning: str) -> None:
    outside = (values < low) | (values > high)
    if outside.any():
        first = np.argmax(outside)
        which = f" ({outside.sum()} of {len(values)} values are outside)" if len(values) > 1 else ""
        raise RanktwoError(f"{key} is {values[first]:g}{which}; allowed: {meaning}")


def farthest_points(points: Array, known: Array, count: int, preference: Array) -> Array:
    """Indices of up to `count` of the points (point, axis), each the farthest from `known` and from
    those before it. The first is the one with the least `preference` that is not known."""
    distance = np.full(len(points), np.inf)
    for point in known:
        distance = np.minimum(distance, np.linalg.norm(points - point, axis=1))
    chosen: list[int] = []
    while len(chosen) < count and (distance.max() > 0 or not chosen):
        first = np.where(distance > 0, preference, np.inf)
        chosen.append(int(distance.argmax() if chosen else first.argmin()))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.array(chosen, dtype=int)
