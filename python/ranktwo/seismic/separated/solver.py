"""Responses at the receivers, for sources at any depth within a range.

By reciprocity the load is put at the receivers' depth. One solve then serves every source depth
and mechanism.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.arrays import Array
from ..._base.machine import core
from ..._core import DEGREE_GROUP
from .degrees import ENTRIES_AT_ONCE, KEPT_TABLES, MOST_KEPT_ENTRIES, Ending, degree_table
from .frequencies import Frequencies, damping_e_folds
from .mesh import ELEMENT_WORK
from .radial import RadialSystem
from .receiver_groups import ReceiverGroup, group_receivers

NEAREST_DEG = 0.05  # receivers closer to a source than this do not keep the tolerance

_WORK_PER_OPERATION = 2.5  # in the flops of a matrix product that takes as long
_WORK_PER_TABLE_ENTRY = 3000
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

    def _ending(self, depth_km: float, nearest_deg: float) -> Ending:
        gap_km = max(self.sources_km[0] - depth_km, depth_km - self.sources_km[1], 0)
        gap_rad = gap_km / self.system.elements.edges_km[-1]
        return Ending.shortest(math.radians(nearest_deg), gap_rad, self._e_folds)

    @cached_property
    def _groups(self) -> list[ReceiverGroup]:
        distance_deg = self.distance_deg
        if self.kinds == 1:  # a torque does not move the axis, which thus needs no near field
            distance_deg = np.where(distance_deg == 0, 180, distance_deg)
        return group_receivers(
            self.receiver_depth_km,
            np.maximum(distance_deg, NEAREST_DEG / 2),
            self._ending,
            int(self._last_waves[-1]),
            sum(self._solve_operations) / self._sum_operations,
        )

    @cached_property
    def _solve_operations(self) -> tuple[float, float]:
        """For one degree: in the elements from the deepest source up, which every degree needs;
        and in those below, which serve only the degrees that travel there, and a few more."""
        system = self.system
        element_work = ELEMENT_WORK[system.elements.orders - 1]
        upper = system.elements.first_nodes[1:] >= self.nodes[0]
        share_of_degrees = np.minimum(system.slowness / system.slowness.max() * 1.2, 1)
        return 1.3 * element_work[upper].sum(), (element_work * share_of_degrees)[~upper].sum()

    @property
    def _sum_operations(self) -> int:
        """For one degree and one receiver."""
        return 2 * len(self.nodes) * self.kinds

    @property
    def degrees(self) -> int:
        """The highest that is solved."""
        return max(group.degrees for group in self._groups)

    @cached_property
    def work(self) -> Array:
        """(frequency), in the flops of a matrix product that takes as long."""
        upper, lower = self._solve_operations
        work = len(self._groups) * lower * (self._last_waves + DEGREE_GROUP)
        for group in self._groups:
            degrees = group.ending.whole_degrees(self._last_waves) + float(group.ending.tapered)
            work += degrees * (upper + self._sum_operations * len(group.receivers))
        return _WORK_PER_OPERATION * work

    @cached_property
    def _table_entries(self) -> list[int]:
        return [len(group.receivers) * group.degrees for group in self._groups]

    @property
    def table_work(self) -> float:
        """Each call of `solve` may have to make the tables of degrees anew."""
        return _WORK_PER_TABLE_ENTRY * sum(self._table_entries)

    def blocks(self) -> list[slice]:
        """Ranges of frequencies with about equal work, and enough in each for some threads."""
        is_kept = len(self._groups) <= KEPT_TABLES and max(self._table_entries) < MOST_KEPT_ENTRIES
        block_work = _BLOCK_WORK if is_kept else max(_BLOCK_WORK, 8 * self.table_work)
        if self.work.sum() <= block_work:
            return [slice(0, len(self.work))]
        number = np.cumsum(np.minimum(self.work / block_work, 1 / 16)).astype(int)
        cuts = [0, *(np.flatnonzero(np.diff(number)) + 1), len(number)]
        return list(map(slice, cuts, cuts[1:]))

    @property
    def scratch_bytes(self) -> float:
        """Of the tables of degrees, and of the solutions that a few threads hold."""
        largest = max(self._table_entries)
        kept = min(sum(self._table_entries), KEPT_TABLES * MOST_KEPT_ENTRIES)
        tables = self.kinds * (largest + kept) + 8 * min(largest, ENTRIES_AT_ONCE)
        return 8.0 * (tables + 16 * len(self.nodes) * self.degrees)

    def solve_all(self) -> Array:
        """Block by block, so that Ctrl-C is heard."""
        parts = [self.solve(block) for block in self.blocks()]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def solve(self, chosen: slice) -> Array:
        """(kind, node, receiver, frequency): displacement for a source of Laplace transform 1."""
        system, s = self.system, self.frequencies.s[chosen]
        responses = np.empty((*self.shape[:3], len(s)), complex)
        for group in self._groups:
            depth, receivers, ending = group.depth_km, group.receivers, group.ending
            radius_m = 1e3 * (system.elements.edges_km[-1] - depth)
            sums = core().separated_sums(
                orders=system.elements.orders,
                matrices=system.matrices,
                diagonals=system.diagonals,
                factors=system.factors(s).view(float),
                load=radius_m * system.values_at(np.array([depth])).toarray(),
                kept=self.nodes.astype(np.int32),
                rows=self.kinds * len(receivers),
                table=degree_table(self.kinds, self.distance_deg[receivers], group.degrees),
                whole_degrees=ending.whole_degrees(self._last_waves)[chosen].copy(),
                taper=ending.taper,
                rates=np.abs(s),
                slowness=system.slowness,
                thickness=system.thickness,
                faded=self._e_folds / 2,  # an echo has to come back as well
            )
            by_kind = sums.view(complex).reshape(
                len(s), len(self.nodes), self.kinds, len(receivers)
            )
            responses[:, :, receivers] = by_kind.transpose(2, 1, 3, 0)
        return responses
