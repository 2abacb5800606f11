"""Responses at the receivers, for sources at any depth within a range.

By reciprocity the load is put at the receivers' depth. One solve then serves every source depth
and mechanism.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..._base.arrays import Array
from ..._base.machine import core
from ..._core import DEGREE_GROUP
from .degrees import Ending, moment_table, torque_table
from .frequencies import Frequencies, damping_e_folds
from .mesh import ELEMENT_WORK
from .radial import RadialSystem

NEAREST_DEG = 0.05  # receivers closer to a source than this do not keep the tolerance

_TABLE_STEP = 128  # degrees; similar Earths then share a table
_WORK_PER_OPERATION = 2.5  # in the flops of a matrix product that takes as long
_BLOCK_WORK = 1e11  # a second or two: cheap to redo, and worth sending to a worker


@dataclass(frozen=True)
class Separation:
    """One Earth and one set of paths, ready to solve."""

    system: RadialSystem
    frequencies: Frequencies
    tolerance: float
    distance_deg: Array  # (receiver)
    receiver_depth_km: Array
    sources_km: tuple[float, float]  # the least and the greatest depth
    kinds: int  # of response: one for a torque, two for a moment tensor

    @cached_property
    def nodes(self) -> Array:
        return self.system.nodes_between(*self.sources_km)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.kinds, len(self.nodes), len(self.distance_deg), self.frequencies.count

    @cached_property
    def _e_folds(self) -> float:
        """What is left out varies roughly with frequency, so undoing the damping magnifies it."""
        return damping_e_folds(self.tolerance) + math.log(10 / self.tolerance)

    @cached_property
    def _last_waves(self) -> Array:
        """(frequency): a degree beyond which nothing travels."""
        slowness = self.system.slowest_wave(self.frequencies.highest_rad_s)
        return np.ceil(slowness * np.abs(self.frequencies.s))

    @cached_property
    def _groups(self) -> list[tuple[float, Array, Ending]]:
        """For each depth of receivers: that depth, those receivers, and the end of their sum."""
        depths, group = np.unique(self.receiver_depth_km, return_inverse=True)
        by_group = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        groups, radius_km = [], self.system.elements.edges_km[-1]
        for depth, receivers in zip(depths, by_group, strict=True):
            distance = self.distance_deg[receivers]
            if self.kinds == 1:  # the axis does not move
                distance = np.where(distance == 0, 180, distance)
            gap_km = max(self.sources_km[0] - depth, depth - self.sources_km[1], 0)
            ending = Ending.shortest(
                np.radians(np.maximum(distance, NEAREST_DEG / 2)), gap_km / radius_km, self._e_folds
            )
            groups.append((depth, receivers, ending))
        return groups

    @property
    def degrees(self) -> int:
        """The highest that is solved."""
        more = max(ending.whole + ending.tapered for *_, ending in self._groups)
        return int(self._last_waves[-1]) + more

    @cached_property
    def work(self) -> Array:
        """(frequency), in the flops of a matrix product that takes as long."""
        system, work = self.system, np.zeros(self.frequencies.count)
        element_work = ELEMENT_WORK[system.elements.orders - 1]
        always = system.elements.first_nodes[1:] >= self.nodes[0]
        # An element serves the degrees that travel in it, and a few more.
        reach = np.minimum(system.slowness / system.slowness.max() * 1.2, 1)
        for _, receivers, ending in self._groups:
            degrees = ending.whole_degrees(self._last_waves) + float(ending.tapered)
            sums = 2 * len(self.nodes) * self.kinds * len(receivers)
            work += degrees * (1.3 * element_work[always].sum() + sums)
            work += (self._last_waves + DEGREE_GROUP) * (element_work * reach)[~always].sum()
        return _WORK_PER_OPERATION * work

    def blocks(self) -> list[slice]:
        """Ranges of frequencies with about equal work, and enough in each for some threads."""
        number = np.cumsum(np.minimum(self.work / _BLOCK_WORK, 1 / 16)).astype(int)
        cuts = (
            [0, *(np.flatnonzero(np.diff(number)) + 1), len(number)]
            if self.work.sum() > _BLOCK_WORK
            else [0, len(number)]
        )
        return list(map(slice, cuts, cuts[1:]))

    @property
    def scratch_bytes(self) -> float:
        """Of the tables of degrees, and of the solutions that a few threads hold."""
        rows = 5 * self.kinds * len(self.distance_deg) + 16 * len(self.nodes)
        return 8.0 * rows * self.degrees

    def solve_all(self) -> Array:
        """Block by block, so that Ctrl-C is heard."""
        parts = [self.solve(block) for block in self.blocks()]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def solve(self, chosen: slice) -> Array:
        """(kind, node, receiver, frequency): displacement for a source of Laplace transform 1."""
        system, s = self.system, self.frequencies.s[chosen]
        responses = np.empty((*self.shape[:3], len(s)), complex)
        for depth, receivers, ending in self._groups:
            degrees = int(self._last_waves[-1]) + ending.whole + ending.tapered
            table = _table(
                self.kinds,
                self.distance_deg[receivers].tobytes(),
                -(-degrees // _TABLE_STEP) * _TABLE_STEP,
            )
            radius_m = 1e3 * (system.elements.edges_km[-1] - depth)
            sums = core().separated_sums(
                orders=system.elements.orders,
                matrices=system.matrices,
                diagonals=system.diagonals,
                factors=system.factors(s).view(float),
                load=radius_m * system.values_at(np.array([depth])).toarray(),
                kept=self.nodes.astype(np.int32),
                rows=self.kinds * len(receivers),
                table=table,
                whole_degrees=ending.whole_degrees(self._last_waves)[chosen].copy(),
                taper=ending.taper,
                rates=np.abs(s),
                slowness=system.slowness,
                thickness=system.thickness,
                faded=self._e_folds / 2,  # an echo has to come back as well
            )
            by_kind = sums.view(complex).reshape(len(s), len(self.nodes), self.kinds, -1)
            responses[:, :, receivers] = by_kind.transpose(2, 1, 3, 0)
        return responses


@lru_cache(maxsize=2)
def _table(kinds: int, distance_deg: bytes, degrees: int) -> Array:
    return (torque_table if kinds == 1 else moment_table)(np.frombuffer(distance_deg), degrees)
